//! A better guess at lost slices, once the rest of their picture is decoded.
//!
//! The motion along the edge of a hole is measured, by matching the received samples beside it in the nearest reference
//! (outer boundary matching). Inside, the guess from earlier pictures is corrected by what it missed at the edges in the
//! same row and column, the nearer ones counting more.

use super::{ConcealmentReferences, SPACING, Scratch, Velocity, distance};
use crate::block::Mv;
use crate::picture::{Area, Lease, SharedPicture};

/// The steps of the search around the best stored vector, in sixteenths of a sample, and the most moves with each.
const STEPS: [i32; 4] = [32, 16, 8, 4];
const MOST_MOVES: usize = 4;
/// What a move must save in absolute differences of 8-bit samples, so that flat areas do not wander.
const LEAST_GAIN: u32 = 16;
/// The weight of an uncorrected guess, where an edge has one over its squared distance in points.
const GUESS_WEIGHT: f32 = 0.1;

/// Which CTUs of a picture are lost.
pub struct Holes {
    /// In raster order.
    pub is_lost: Vec<bool>,
    pub columns: i32,
}

/// What is known of the motion towards the nearest reference at a point of the grid.
#[derive(Clone, Copy)]
enum Point {
    /// It touches no lost block.
    Outside,
    /// It touches received blocks too. A guess is the one from earlier pictures.
    Edge {
        guess: Mv,
        measured: Mv,
    },
    Inside {
        guess: Mv,
    },
}

/// The motion of a picture's holes.
pub struct HoleMotion {
    /// In raster order.
    velocities: Vec<Velocity>,
    columns: i32,
}

impl Holes {
    fn has(&self, picture: &SharedPicture, block: Area) -> bool {
        let shift = picture.ctu_log2();
        self.is_lost[((block.y >> shift) * self.columns + (block.x >> shift)) as usize]
    }
}

impl ConcealmentReferences {
    /// Whether motion towards them means anything for this picture.
    pub fn can_be_matched(&self, lost: &SharedPicture) -> bool {
        self.in_sequence && distance(lost, &self.near) != 0
    }

    /// After [`conceal`](super::conceal), which has waited for the references.
    pub fn hole_motion(&self, lost: &SharedPicture, holes: &Holes) -> HoleMotion {
        let mut scratch: Box<Scratch> = bytemuck::zeroed_box();
        let picture = lost.frame.area();
        let [columns, rows] = [picture.width, picture.height].map(|side| (side + SPACING - 1) / SPACING + 1);
        let places = || (0..rows).flat_map(|y| (0..columns).map(move |x| (x, y)));
        let points: Vec<_> =
            places().map(|(x, y)| self.point(lost, holes, x * SPACING, y * SPACING, &mut scratch)).collect();
        let at =
            |x, y| ((0..columns).contains(&x) && (0..rows).contains(&y)).then(|| points[(y * columns + x) as usize]);
        let vector = |(x, y): (i32, i32)| match points[(y * columns + x) as usize] {
            Point::Outside => Mv::ZERO,
            Point::Edge { measured, .. } => measured,
            Point::Inside { guess } => {
                let (mut sum, mut total) = ([0.0f32; 2], GUESS_WEIGHT);
                for (dx, dy) in [(-1, 0), (1, 0), (0, -1), (0, 1)] {
                    let mut ray = (1..).map_while(|steps| Some((steps, at(x + steps * dx, y + steps * dy)?)));
                    if let Some((steps, Point::Edge { guess: there, measured })) =
                        ray.find(|it| !matches!(it.1, Point::Inside { .. }))
                    {
                        let weight = ((steps * steps) as f32).recip();
                        sum[0] += weight * (measured.x - there.x) as f32;
                        sum[1] += weight * (measured.y - there.y) as f32;
                        total += weight;
                    }
                }
                Mv { x: guess.x + (sum[0] / total).round() as i32, y: guess.y + (sum[1] / total).round() as i32 }
            }
        };
        let to_near = distance(lost, &self.near);
        HoleMotion { velocities: places().map(|place| Velocity(vector(place), to_near)).collect(), columns }
    }

    fn point(&self, lost: &SharedPicture, holes: &Holes, x: i32, y: i32, scratch: &mut Scratch) -> Point {
        let around = [(-1, -1), (0, -1), (-1, 0), (0, 0)].map(|(dx, dy)| {
            Area::new(x + dx * SPACING, y + dy * SPACING, SPACING, SPACING).intersect(lost.frame.area())
        });
        let (missing, received): (Vec<_>, Vec<_>) = around
            .into_iter()
            .filter(|block| block.width > 0 && block.height > 0)
            .partition(|&block| holes.has(lost, block));
        if missing.is_empty() {
            return Point::Outside;
        }
        let guess = self.velocity_at(lost, x, y, scratch).over(distance(lost, &self.near));
        match received.is_empty() {
            true => Point::Inside { guess },
            false => Point::Edge { guess, measured: self.matched(lost, &received, guess, scratch) },
        }
    }

    /// The vector under which the nearest reference is most like these received `blocks`.
    fn matched(&self, lost: &SharedPicture, blocks: &[Area], guess: Mv, scratch: &mut Scratch) -> Mv {
        let mut sad = |mv: Mv| {
            let of_block = |&block: &Area| {
                scratch.displacer.fetch::<1>(&self.near.frame, block, mv, &mut scratch.blocks[0]);
                let (width, height) = block.size();
                let pairs =
                    scratch.blocks[0][0].view(width, height).rows().zip(lost.frame.planes[0].view(block).rows());
                pairs.flat_map(|(a, b)| a.iter().zip(b)).map(|(a, b)| u32::from(a.abs_diff(*b))).sum::<u32>()
            };
            (blocks.iter().map(of_block).sum::<u32>() >> (lost.frame.format.bit_depth - 8), mv)
        };
        let to_near = distance(lost, &self.near);
        let centres = blocks.iter().map(|block| (block.x + block.width / 2, block.y + block.height / 2));
        let stored = centres.filter(|_| lost.has_motion).flat_map(|(x, y)| lost.motion.get(x >> 3, y >> 3));
        let stored = stored.filter(|it| it.is_used() && !it.is_long_term());
        let stored = stored.map(|vector| Velocity(vector.mv(), vector.distance().into()).over(to_near));
        let mut best = sad(guess);
        let mut consider = |best: &mut (u32, Mv), mv: Mv| {
            let trial = sad(mv);
            *best = if trial.0 + LEAST_GAIN < best.0 { trial } else { *best };
        };
        stored.chain([Mv::ZERO]).for_each(|mv| consider(&mut best, mv));
        for step in STEPS {
            for _ in 0..MOST_MOVES {
                let centre = best.1;
                for (dx, dy) in [(-step, 0), (step, 0), (0, -step), (0, step)] {
                    consider(&mut best, Mv { x: centre.x + dx, y: centre.y + dy });
                }
                if best.1 == centre {
                    break;
                }
            }
        }
        best.1
    }

    /// Fills the holes again.
    pub fn refill(&self, lost: &SharedPicture, holes: &Holes, motion: &HoleMotion, lease: &mut Lease) {
        let mut scratch: Box<Scratch> = bytemuck::zeroed_box();
        let rows = motion.velocities.len() as i32 / motion.columns;
        for (x, y) in (0..rows - 1).flat_map(|y| (0..motion.columns - 1).map(move |x| (x, y))) {
            let block = Area::new(x * SPACING, y * SPACING, SPACING, SPACING).intersect(lost.frame.area());
            if holes.has(lost, block) {
                let corners = [(0, 0), (1, 0), (0, 1), (1, 1)]
                    .map(|(dx, dy)| motion.velocities[((y + dy) * motion.columns + x + dx) as usize]);
                self.blend(lost, block, corners, &mut scratch, lease);
                if lost.has_motion {
                    self.leave_motion(lost, block, corners, lease);
                }
            }
        }
    }
}
