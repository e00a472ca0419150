//! The tasks that code one picture.

use super::job::{CodedPicture, PictureJob};

pub async fn code_picture(_: PictureJob, _: &crate::schedule::Spawner) -> crate::Result<CodedPicture> {
    Err(crate::Error::Unsupported("encoding: the search is not built yet".into()))
}
