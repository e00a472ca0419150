//! The arithmetic decoder, encoder and bit estimator, and their contexts.
