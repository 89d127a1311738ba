"""A folder for each kind of radar, behind the interface in `base`. `registry` lists them."""
