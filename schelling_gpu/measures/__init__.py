"""The measures of patterns and of counts by area. They know no Dataset."""
