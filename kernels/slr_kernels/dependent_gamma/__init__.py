"""The dependent gamma model of Nieto-Barajas and Targino, for one pool of triangles and one chain."""
