//! Parses slices and reconstructs pictures.
