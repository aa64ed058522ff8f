"""Running a policy: the Estimator, batching and executors, the result, and storage."""
