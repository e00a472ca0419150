//! Tells screen content from camera video.

use crate::picture::{Area, Frame, Sample, View};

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
        let [repeats, steps, slopes] = count_changes(block, step);
        drawn += u32::from(repeats >= 64 && steps >= 12 && slopes <= steps);
        photographic += u32::from(repeats < 128 && slopes > steps);
    }
    let blocks = (picture.width / BLOCK * (picture.height / BLOCK)) as u32;
    let matter = |count: u32| count > 0 && 200 * count >= blocks;
    (matter(drawn) || matter(photographic)).then(|| matter(drawn) && 3 * drawn >= photographic)
}

/// The samples that repeat both the one to their left and the one above, and those that step or slope from them.
#[inline(always)]
fn count_changes(block: View<'_, Sample>, step: Sample) -> [u16; 3] {
    const SIDE: usize = BLOCK as usize;
    let mut columns = [[0u16; SIDE]; 3];
    for (row, above) in block.rows().skip(1).zip(block.rows()) {
        let (row, above, mut left) = (&row[..SIDE], &above[..SIDE], [0; SIDE]);
        left[1..].copy_from_slice(&row[..SIDE - 1]);
        for x in 0..SIDE {
            let change = row[x].abs_diff(left[x]).max(row[x].abs_diff(above[x]));
            columns[0][x] += u16::from(change == 0);
            columns[1][x] += u16::from(change >= step);
            columns[2][x] += u16::from((change > 0) & (change < step / 4));
        }
    }
    columns.map(|counts| counts[1..].iter().sum())
}
