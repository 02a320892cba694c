"""Records, on the host: frames and labelled arrays to a `Table`, dates, joins, returns, blocks."""
