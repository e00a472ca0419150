//! Prediction from neighbouring samples of the same picture.
