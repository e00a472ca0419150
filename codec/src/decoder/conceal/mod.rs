//! Guesses lost samples from the nearest pictures, on the view that things go on moving as they did there.
//!
//! Each point of a coarse grid takes one of the motions that those pictures store around it: the one under which two
//! pictures agree best, or with only one picture the most usual. Between the points, their predictions are blended.
//! Where only some slices are lost, their [`surroundings`] then correct that.

mod surroundings;

use std::sync::Arc;

use arrayvec::ArrayVec;
use bytemuck::Zeroable;

pub use self::surroundings::Holes;
use crate::block::Mv;
use crate::inter::{BlockFetcher, Displaced, InterPredictor, rescale};
use crate::picture::TemporalMotion;
use crate::picture::TemporalVector;
use crate::picture::{Area, Lease, Sample, SharedPicture};

/// Luma samples between the points of the grid.
const SPACING: i32 = 16;
/// The side of the square around a point in which two pictures are compared.
const COMPARED: i32 = 32;
/// Motion seldom stays the same from a picture on the same side that is over so many times as far as the nearest.
const MOST_FAR_RATIO: i32 = 3;
/// Where stored motion is looked up, from a point.
const LOOKOUTS: [(i32, i32); 9] = [(0, 0), (-24, 0), (24, 0), (0, -24), (0, 24), (-8, -8), (8, -8), (-8, 8), (8, 8)];

/// The pictures that a guess rests on.
#[derive(Clone)]
pub struct ConcealmentReferences {
    near: Arc<SharedPicture>,
    /// On the other side in time, if there is one.
    far: Option<Arc<SharedPicture>>,
    /// Whether their order counts say how far they are from the lost picture.
    in_sequence: bool,
}

/// A vector, and the pictures that it spans.
#[derive(Clone, Copy, PartialEq)]
struct Velocity(Mv, i32);

impl Velocity {
    const STILL: Self = Self(Mv::ZERO, 1);

    fn over(self, distance: i32) -> Mv {
        rescale(self.0, self.1, distance)
    }
}

#[derive(Zeroable)]
struct Scratch {
    displacer: BlockFetcher,
    blocks: [Displaced; 2],
    sums: [[u32; (SPACING * SPACING) as usize]; 3],
}

/// The pictures from `reference` to `lost`, as far as vectors can span them.
fn distance(lost: &SharedPicture, reference: &SharedPicture) -> i32 {
    lost.poc.saturating_sub(reference.poc).clamp(-127, 127)
}

impl ConcealmentReferences {
    /// The best of `pictures` for one with this order count.
    pub fn among<'a>(pictures: impl Iterator<Item = &'a Arc<SharedPicture>> + Clone, poc: i32) -> Option<Self> {
        let near = pictures.clone().min_by_key(|it| it.poc.abs_diff(poc))?;
        let others = pictures.filter(|it| it.poc != near.poc && it.frame.format == near.frame.format);
        let far = others.min_by_key(|it| ((it.poc < poc) == (near.poc < poc), it.poc.abs_diff(poc)));
        Some(Self { near: near.clone(), far: far.cloned(), in_sequence: true })
    }

    /// A picture that can only be copied.
    pub fn unrelated(picture: Arc<SharedPicture>) -> Self {
        Self { near: picture, far: None, in_sequence: false }
    }

    fn all(&self) -> impl Iterator<Item = &SharedPicture> {
        std::iter::once(&*self.near).chain(self.far.as_deref())
    }

    fn velocity_at(&self, lost: &SharedPicture, x: i32, y: i32, scratch: &mut Scratch) -> Velocity {
        let mut stored = ArrayVec::<Velocity, { 4 * LOOKOUTS.len() }>::new();
        for reference in self.all().filter(|reference| reference.has_motion && self.in_sequence) {
            let cells = reference.motion.area();
            for (dx, dy) in LOOKOUTS {
                let (x, y) = (((x + dx) >> 3).clamp(0, cells.width - 1), ((y + dy) >> 3).clamp(0, cells.height - 1));
                let vectors = reference.motion.get(x, y).into_iter().filter(|it| it.is_used() && !it.is_long_term());
                stored.extend(vectors.map(|vector| Velocity(vector.mv(), vector.distance().into())));
            }
        }
        let to_near = distance(lost, &self.near);
        let tells_motion = |to_far: i32| to_far * to_near < 0 || to_far.abs() <= MOST_FAR_RATIO * to_near.abs();
        let Some(far) = self.far.as_ref().filter(|far| tells_motion(distance(lost, far))) else {
            let apart = |a: Mv, b: Mv| (a.x - b.x).abs() + (a.y - b.y).abs();
            let oddness =
                |it: &&Velocity| stored.iter().map(|to| apart(it.over(to_near), to.over(to_near))).sum::<i32>();
            return stored.iter().min_by_key(oddness).copied().unwrap_or(Velocity::STILL);
        };
        let area = Area::new(x - COMPARED / 2, y - COMPARED / 2, COMPARED, COMPARED);
        let to_far = distance(lost, far);
        let mut tried = ArrayVec::<[Mv; 2], { 4 * LOOKOUTS.len() + 1 }>::new();
        let mut disagreement = |velocity: &Velocity| {
            let vectors = [to_near, to_far].map(|distance| velocity.over(distance));
            let rounded = vectors.map(|mv| mv.shift_down(2));
            if tried.contains(&rounded) {
                return u32::MAX;
            }
            tried.push(rounded);
            let Scratch { displacer, blocks, .. } = scratch;
            for ((reference, mv), blocks) in self.all().zip(vectors).zip(&mut *blocks) {
                displacer.fetch::<1>(&reference.frame, area, mv, blocks);
            }
            blocks[0][0].cells.iter().zip(&blocks[1][0].cells).map(|(a, b)| u32::from(a.abs_diff(*b))).sum()
        };
        [Velocity::STILL].into_iter().chain(stored).min_by_key(&mut disagreement).unwrap_or(Velocity::STILL)
    }

    /// Each reference that is shown, with its share in sixteenths. Two on one side would only blur.
    fn shares(&self, lost: &SharedPicture) -> impl Iterator<Item = (&SharedPicture, u32)> {
        let [near, far] = [Some(&self.near), self.far.as_ref()].map(|it| it.map_or(0, |it| distance(lost, it)));
        let share = if near * far < 0 { (16 * near / (near - far)) as u32 } else { 0 };
        self.all().zip([16 - share, share]).filter(|(_, share)| *share > 0)
    }

    /// Fills a block whose corners, in raster order, move as given.
    fn blend(
        &self,
        lost: &SharedPicture,
        block: Area,
        corners: [Velocity; 4],
        scratch: &mut Scratch,
        lease: &mut Lease,
    ) {
        let chroma = lost.frame.format.chroma;
        let Scratch { displacer, blocks: [blocks, _], sums } = scratch;
        *sums = Zeroable::zeroed();
        for (_, velocity) in corners.iter().enumerate().filter(|&(index, it)| !corners[..index].contains(it)) {
            let [top_left, top_right, bottom_left, bottom_right] = corners.map(|other| u32::from(other == *velocity));
            for (reference, share) in self.shares(lost) {
                let mv = velocity.over(distance(lost, reference));
                displacer.fetch::<1>(&reference.frame, block, mv, blocks);
                if chroma.planes() > 1 {
                    displacer.fetch::<2>(&reference.frame, block, mv, blocks);
                }
                for plane in 0..chroma.planes() {
                    let (width, height) = block.in_plane(chroma, plane).size();
                    let shift = chroma.shift(plane);
                    // Weights fall in a line from each corner, in 32nds.
                    let between = |a: u32, b: u32, at: u32| a * (32 - at) + b * at;
                    let rows = blocks[plane].view(width, height).rows().zip(sums[plane].chunks_mut(width));
                    for (y, (samples, sums)) in (0..).map(|y| (2 * y + 1) << shift.1).zip(rows) {
                        let (left, right) = (between(top_left, bottom_left, y), between(top_right, bottom_right, y));
                        for (x, (&sample, sum)) in (0..).map(|x| (2 * x + 1) << shift.0).zip(samples.iter().zip(sums)) {
                            *sum += share * between(left, right, x) * u32::from(sample);
                        }
                    }
                }
            }
        }
        for (plane, sums) in sums.iter().enumerate().take(chroma.planes()) {
            let mut samples = lease.on(&lost.frame).plane(plane, block);
            samples
                .rows_mut()
                .flatten()
                .zip(sums)
                .for_each(|(sample, sum)| *sample = ((sum + (1 << 13)) >> 14) as Sample);
        }
    }

    /// Later pictures derive their vectors from these.
    fn leave_motion(&self, lost: &SharedPicture, block: Area, corners: [Velocity; 4], lease: &mut Lease) {
        for (velocity, (dx, dy)) in corners.into_iter().zip([(0, 0), (8, 0), (0, 8), (8, 8)]) {
            let mut motion = TemporalMotion::default();
            for distance in self.shares(lost).map(|(reference, _)| distance(lost, reference)).filter(|&it| it != 0) {
                motion[usize::from(distance < 0)] =
                    TemporalVector::new(velocity.over(distance), distance as i16, false);
            }
            if block.contains(block.x + dx, block.y + dy) {
                lease.set(&lost.motion, (block.x + dx) >> 3, (block.y + dy) >> 3, motion);
            }
        }
    }

    fn fill(&self, lost: &SharedPicture, area: Area, lease: &mut Lease) {
        let mut scratch: Box<Scratch> = bytemuck::zeroed_box();
        let row_at = |y: i32, scratch: &mut Scratch| -> Vec<Velocity> {
            let columns = (area.x..area.right() + SPACING).step_by(SPACING as usize);
            columns.map(|x| self.velocity_at(lost, x, y, scratch)).collect()
        };
        let mut above = row_at(area.y, &mut scratch);
        for y in (area.y..area.bottom()).step_by(SPACING as usize) {
            let below = row_at(y + SPACING, &mut scratch);
            for (x, (above, below)) in (area.x..).step_by(SPACING as usize).zip(above.windows(2).zip(below.windows(2)))
            {
                let block = Area::new(x, y, SPACING, SPACING).intersect(area);
                let corners = [above[0], above[1], below[0], below[1]];
                self.blend(lost, block, corners, &mut scratch, lease);
                if lost.has_motion {
                    self.leave_motion(lost, block, corners, lease);
                }
            }
            above = below;
        }
    }
}

/// Fills the samples and motion of whole CTUs. Without references of the picture's format, they are grey (H.266 8.3.4).
pub async fn conceal(lost: &SharedPicture, area: Area, references: Option<&ConcealmentReferences>, lease: &mut Lease) {
    let format = lost.frame.format;
    let Some(references) = references.filter(|it| it.near.frame.format == format) else {
        for plane in 0..format.chroma.planes() {
            lease.on(&lost.frame).plane(plane, area).fill(1 << (format.bit_depth - 1));
        }
        return InterPredictor::clear_temporal(area, lost, lease);
    };
    references.near.complete().await;
    if let Some(far) = &references.far {
        far.complete().await;
    }
    references.fill(lost, area, lease);
}
