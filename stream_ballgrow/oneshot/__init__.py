"""Algorithm 3 on a whole data set: in threads, on MPI ranks, and as an estimator."""
