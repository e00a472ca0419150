//! Chooses how to code pictures and writes them.
