//! Tells screen content from camera video.

use crate::picture::{Area, Frame};

const BLOCK: i32 = 16;

/// Whether a picture has enough drawn detail, such as text, for the screen search to pay; `None` if it is blank.
///
/// A block is drawn if most of its samples exactly repeat their neighbour and it still has sharp steps. A camera's
/// flat areas have no such steps, and its edges no such repeats.
pub fn is_screen_content(frame: &Frame) -> Option<bool> {
    let (picture, step) = (frame.area(), 24 << (frame.format.bit_depth - 8));
    let (mut drawn, mut photographic) = (0, 0);
    for (x, y) in (0..picture.height / BLOCK).flat_map(|y| (0..picture.width / BLOCK).map(move |x| (x, y))) {
        let block = frame.planes[0].view(Area::new(x * BLOCK, y * BLOCK, BLOCK, BLOCK));
        let (mut repeats, mut steps, mut slopes) = (0, 0, 0);
        for (row, above) in block.rows().skip(1).zip(block.rows()) {
            for ((own, left), above) in row[1..].iter().zip(row).zip(&above[1..]) {
                let change = own.abs_diff(*left).max(own.abs_diff(*above));
                repeats += u16::from(change == 0);
                steps += u16::from(change >= step);
                slopes += u16::from(change > 0 && change < step / 4);
            }
        }
        drawn += u32::from(repeats >= 64 && steps >= 12 && slopes <= steps);
        photographic += u32::from(repeats < 128 && slopes > steps);
    }
    let blocks = (picture.width / BLOCK * (picture.height / BLOCK)) as u32;
    let matter = |count: u32| count > 0 && 200 * count >= blocks;
    (matter(drawn) || matter(photographic)).then(|| matter(drawn) && 3 * drawn >= photographic)
}
