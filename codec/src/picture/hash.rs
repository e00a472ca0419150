//! Computes the decoded picture hash (H.274 8.8).

use md5::{Digest, Md5};

use super::{Frame, Sample, View};
use crate::syntax::{HashKind, PictureHash, PlaneHash};

impl PictureHash {
    pub fn of(kind: HashKind, frame: &Frame) -> Self {
        Self { kind, planes: (0..frame.format.chroma.planes()).map(|plane| kind.of_plane(frame, plane)).collect() }
    }
}

impl HashKind {
    /// Covers the plane at its coded size.
    pub fn of_plane(self, frame: &Frame, plane: usize) -> PlaneHash {
        let view = frame.planes[plane].view(frame.planes[plane].area());
        let wide = frame.format.bit_depth > 8;
        match self {
            Self::Md5 => {
                let mut md5 = Md5::new();
                for_each_row(view, wide, |bytes| md5.update(bytes));
                md5.finalize().into_iter().collect()
            }
            Self::Crc => {
                let mut crc = u16::MAX;
                for_each_row(view, wide, |bytes| crc = bytes.iter().copied().fold(crc, crc_step));
                crc_step(crc_step(crc, 0), 0).to_be_bytes().into_iter().collect()
            }
            Self::Checksum => checksum(view, wide).to_be_bytes().into_iter().collect(),
        }
    }
}

fn for_each_row(view: View<Sample>, wide: bool, mut visit: impl FnMut(&[u8])) {
    let mut bytes = vec![0; view.width() << u8::from(wide)];
    for row in view.rows() {
        if wide {
            bytes.as_chunks_mut().0.iter_mut().zip(row).for_each(|(pair, sample)| *pair = sample.to_le_bytes());
        } else {
            bytes.iter_mut().zip(row).for_each(|(byte, &sample)| *byte = sample as u8);
        }
        visit(&bytes);
    }
}

/// Shifts a byte into the remainder of the division by x^16 + x^12 + x^5 + 1.
fn crc_step(crc: u16, byte: u8) -> u16 {
    let quotient = crc >> 8 ^ crc >> 12;
    (crc << 8 | u16::from(byte)) ^ quotient << 12 ^ quotient << 5 ^ quotient
}

fn checksum(view: View<Sample>, wide: bool) -> u32 {
    let mut sum = 0u32;
    for (y, row) in view.rows().enumerate() {
        for (x, &sample) in row.iter().enumerate() {
            let mask = (x ^ y ^ x >> 8 ^ y >> 8) as u8;
            let [low, high] = sample.to_le_bytes().map(|byte| u32::from(byte ^ mask));
            sum = sum.wrapping_add(low + if wide { high } else { 0 });
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{ChromaFormat, Format};

    #[test]
    fn hashes_have_the_published_check_values() {
        let mut frame = Frame::new(Format { width: 9, height: 1, chroma: ChromaFormat::Yuv400, bit_depth: 8 }, 0);
        (0..9).for_each(|x| frame.planes[0].set(x, 0, u16::from(b'1') + x as u16));
        // "123456789" under CRC-16/AUG-CCITT and MD5.
        assert_eq!(HashKind::Crc.of_plane(&frame, 0)[..], [0xe5, 0xcc]);
        assert_eq!(HashKind::Md5.of_plane(&frame, 0)[..4], [0x25, 0xf9, 0xe7, 0x94]);
        assert_eq!(HashKind::Checksum.of_plane(&frame, 0)[..], 465u32.to_be_bytes());
    }
}
