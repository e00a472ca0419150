//! Coefficient coding, quantisation and transforms.
