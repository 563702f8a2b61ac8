"""Values that are missing, infinite or coded, and the filling of gaps."""
