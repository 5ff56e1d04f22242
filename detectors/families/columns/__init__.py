"""What detectors of rows with named columns share."""
