"""Users' meshes: reading them, finding regions in them, and cutting them into subdomains."""
