"""One step under any rule. Each file reads beside the one of its name in kernels/."""
