"""What happens between two steps: an open city, the user's update, and the changes of replicas that have either."""
