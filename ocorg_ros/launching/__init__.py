"""Starting the loop's processes, for the launch files and for `ocorg run`."""
