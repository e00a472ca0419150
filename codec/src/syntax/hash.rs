//! The decoded picture hash (H.274 8.8).

use arrayvec::ArrayVec;

/// The values are those of `dph_sei_hash_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HashKind {
    Md5 = 0,
    Crc = 1,
    Checksum = 2,
}

/// The hash of one plane, most significant byte first.
pub type PlaneHash = ArrayVec<u8, 16>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PictureHash {
    pub kind: HashKind,
    /// One or three.
    pub planes: ArrayVec<PlaneHash, 3>,
}

impl PictureHash {
    /// `None` for a reserved kind, or if the payload is too short.
    pub(super) fn read(payload: &[u8]) -> Option<Self> {
        let (&[kind, single], hashes) = payload.split_first_chunk()?;
        let (kind, bytes) =
            *[(HashKind::Md5, 16), (HashKind::Crc, 2), (HashKind::Checksum, 4)].get(usize::from(kind))?;
        let hashes = hashes.get(..if single >= 128 { bytes } else { 3 * bytes })?;
        Some(Self { kind, planes: hashes.chunks(bytes).map(|hash| hash.iter().copied().collect()).collect() })
    }

    pub(super) fn payload(&self) -> Vec<u8> {
        let start = [self.kind as u8, if self.planes.len() == 1 { 128 } else { 0 }];
        start.into_iter().chain(self.planes.iter().flatten().copied()).collect()
    }
}
