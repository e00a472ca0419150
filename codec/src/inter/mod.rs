//! Motion derivation and prediction from reference pictures.
