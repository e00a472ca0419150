//! Geometric partitioning: two motions on either side of a straight line (H.266 8.5.4 and 8.5.7).

use crate::block::Motion;
use crate::dsp::inter::Ramp;
use crate::picture::Area;

/// `disLut`: eight times the cosine of each of 32 angles, roughly.
const COSINES: [i8; 32] =
    [8, 8, 8, 8, 4, 4, 2, 1, 0, -1, -2, -4, -4, -8, -8, -8, -8, -8, -8, -8, -4, -4, -2, -1, 0, 1, 2, 4, 4, 8, 8, 8];

/// The angle and the distance from the centre of each partition.
const LINES: [(u8, u8); GpmMotion::PARTITIONS as usize] = {
    let angles = [0, 2, 3, 4, 5, 8, 11, 12, 13, 14, 16, 18, 19, 20, 21, 24, 27, 28, 29, 30];
    let mut lines = [(0, 0); GpmMotion::PARTITIONS as usize];
    let mut count = 0;
    let mut index = 0;
    while index < 4 * angles.len() {
        let angle = angles[index / 4];
        let distance = (index % 4) as u8;
        // Left out: lines through the centre a second time, and those that a split can make.
        if !(distance == 0 && angle >= 16 || distance.is_multiple_of(2) && angle % 8 == 0) {
            lines[count] = (angle, distance);
            count += 1;
        }
        index += 1;
    }
    lines
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GpmMotion {
    /// `merge_gpm_partition_idx`.
    pub partition: u8,
    /// Each uses one list.
    pub parts: [Motion; 2],
}

impl GpmMotion {
    pub const PARTITIONS: u8 = 64;

    /// The one list of a merge candidate that a part takes.
    pub fn part(merge_list: &[Motion], index: usize) -> Motion {
        let candidate = &merge_list[index];
        let mut motion = Motion::NONE;
        motion.copy_list((index & 1) ^ usize::from(!candidate.uses(index & 1)), candidate);
        motion
    }

    /// The signed distance of each luma sample from the line, which is positive in the first part.
    pub fn ramp(partition: u8, width: i32, height: i32) -> Ramp {
        let (angle, distance) = LINES[usize::from(partition % Self::PARTITIONS)];
        let sign = if (13..=27).contains(&angle) { -1 } else { 1 };
        let [across, down] = [angle, (angle + 8) % 32].map(|angle| sign * i32::from(COSINES[usize::from(angle)]));
        let moved = |length: i32| ((i32::from(distance) * length) >> 3) * if angle < 16 { 1 } else { -1 };
        let vertically = angle % 16 == 8 || (angle % 16 != 0 && height >= width);
        let (x, y) = if vertically { (0, moved(height)) } else { (moved(width), 0) };
        let origin = (2 * x - width + 1) * across + (2 * y - height + 1) * down;
        Ramp { origin: origin as i16, across: 2 * across as i16, down: 2 * down as i16 }
    }

    pub(super) fn field(&self, area: Area) -> GpmField {
        let [first, second] = self.parts;
        let mut both = second;
        let list = usize::from(first.uses(1));
        if !second.uses(list) {
            both.copy_list(list, &first);
        }
        GpmField { ramp: Self::ramp(self.partition, area.width, area.height), choices: [second, both, first] }
    }
}

/// The motion that the cells of a geometric unit store.
pub(super) struct GpmField {
    ramp: Ramp,
    pub choices: [Motion; 3],
}

impl GpmField {
    #[inline(always)]
    pub fn choice_at(&self, x: i32, y: i32) -> usize {
        let distance = self.ramp.at(x + 2, y + 2);
        usize::from(distance > -32) + usize::from(distance >= 32)
    }

    #[inline(always)]
    pub fn motion_at(&self, x: i32, y: i32) -> Motion {
        self.choices[self.choice_at(x, y)]
    }
}
