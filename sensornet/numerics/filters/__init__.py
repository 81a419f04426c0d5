"""The Kalman filter's steps, update selection and smoothing."""
