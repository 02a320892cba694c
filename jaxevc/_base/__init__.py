"""Arrays and where they live, compiling, checks, notices, the simplex. Imports nothing of ours."""
