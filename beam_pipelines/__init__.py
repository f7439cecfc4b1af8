"""Apache Beam pipelines. They are internal: the commands in `launch` are their interface."""
