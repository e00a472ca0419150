//! Plain types that every other module may use.

mod area;
pub use area::{Area, Direction};

mod error;
pub use error::{Error, Result};

mod format;
pub use format::{ChromaFormat, Format};

mod limits;
pub use limits::Limits;

mod metadata;
pub use metadata::{ChromaSiting, Colour, ContentLight, MasteringDisplay, Metadata, Ratio, Scan};

mod mv;
pub use mv::Mv;

mod option_kind;
pub use option_kind::{OptionKind, Value, spelling, switches};

mod sei;
pub use sei::SeiMessage;

mod stamp;
pub use stamp::{PictureKind, Stamp};
