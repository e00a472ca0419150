//! Everything that the crate makes public.

mod encoder;
pub use encoder::Encoder;

mod error;
pub use error::{Error, Result};

mod format;
pub use format::{ChromaFormat, Format};

mod options;
pub use options::{EncoderOptions, OptionInfo, OptionKind};
pub(crate) use options::{Hrd, Tune};

mod input;
pub use input::{InputPicture, InputPlane, Layout};

mod metadata;
pub use metadata::{ChromaSiting, Colour, ContentLight, MasteringDisplay, Metadata, Ratio, Scan};

mod packet;
pub use packet::{Packet, PictureKind, Stamp};

mod picture;
pub use picture::{Picture, Plane};

mod block;
pub use block::{Block, BlockMode, BlockSplit};

mod decoder;
pub use decoder::{Decoder, DecoderOptions, Layers};

mod limits;
pub use limits::Limits;

mod parser;
pub use parser::{AccessUnit, Parser, StreamInfo};

mod container;
pub use container::{Configuration, Framing, NalUnit};

mod sei;
pub use sei::SeiMessage;

mod checker;
pub use checker::{CheckReport, Checker, HrdSchedule};
