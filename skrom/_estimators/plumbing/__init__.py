"""What scikit-learn asks of an estimator, and what a stock Pipeline does not hand on."""
