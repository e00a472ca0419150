//! The pictures and packets that callers exchange with the encoder and the decoder.

mod block;
pub use block::{Block, BlockMode, BlockSplit};

mod input;
pub use input::{InputPicture, InputPlane, Layout};

mod packet;
pub use packet::Packet;

mod picture;
pub use picture::{Picture, Plane};
