//! The gradients of a CTU's source, which tell how a residual would change if the prediction moved.
//!
//! Their products are summed once for the CTU, so any block's structure tensor costs a few look-ups. Motion refinement,
//! affine motion, intra angles and the split models all use it.

use crate::dsp::{Cpu, Textured};
use crate::picture::{Area, Grid, Sample, Tile, View};

const SIDE: usize = 128;
const CORNERS: usize = SIDE / 4 + 1;

/// Sums over a block of the products of its gradients.
#[derive(Clone, Copy, Default)]
pub struct StructureTensor {
    pub across: f32,
    pub down: f32,
    pub mixed: f32,
}

/// Sums over a block of its residual times itself, each gradient, and one.
#[derive(Clone, Copy, Default)]
pub struct ResidualMoments {
    pub energy: f32,
    pub across: f32,
    pub down: f32,
    pub sum: f32,
}

impl ResidualMoments {
    #[inline]
    pub fn with(self, part: Self) -> Self {
        Self {
            energy: self.energy + part.energy,
            across: self.across + part.across,
            down: self.down + part.down,
            sum: self.sum + part.sum,
        }
    }

    pub fn without(self, part: Self) -> Self {
        Self {
            energy: (self.energy - part.energy).max(0.0),
            across: self.across - part.across,
            down: self.down - part.down,
            sum: self.sum - part.sum,
        }
    }
}

/// The least-squares answer to "how far should the prediction move?".
pub struct OpticalFlow {
    /// In samples.
    pub x: f32,
    pub y: f32,
    /// The squared error that the move is expected to remove.
    pub gain: f32,
}

impl StructureTensor {
    pub fn flow(self, moments: ResidualMoments) -> OpticalFlow {
        // Along an edge nothing fixes the motion; damping keeps it at zero.
        let damping = crate::encoder::math::flow_damping(self.across, self.down);
        let (across, down) = (self.across + damping, self.down + damping);
        let inverse = 1.0 / (across * down - self.mixed * self.mixed);
        let x = (down * moments.across - self.mixed * moments.down) * inverse;
        let y = (across * moments.down - self.mixed * moments.across) * inverse;
        // A gradient spans two samples.
        OpticalFlow { x: 2.0 * x, y: 2.0 * y, gain: x * moments.across + y * moments.down }
    }
}

pub struct Texture {
    cpu: Cpu,
    ctu: Area,
    across: Box<Tile<i16, { SIDE * SIDE }>>,
    down: Box<Tile<i16, { SIDE * SIDE }>>,
    /// The sums of [`StructureTensor`] over everything above and left of each corner of the 4x4 grid.
    corners: Vec<[[i64; 4]; CORNERS]>,
}

impl Texture {
    pub fn new(cpu: Cpu) -> Self {
        let corners = vec![[[0; 4]; CORNERS]; CORNERS];
        Self { cpu, ctu: Area::default(), across: Tile::boxed(), down: Tile::boxed(), corners }
    }

    pub fn forget(&mut self) {
        self.ctu = Area::default();
    }

    /// Does nothing the second time, so that a CTU which never needs its gradients never pays for them.
    pub fn prepare(&mut self, source: &Grid<Sample>, ctu: Area) {
        if self.ctu != ctu {
            self.ctu = ctu;
            let cpu = self.cpu;
            cpu.vectorise(
                #[inline(always)]
                || self.measure(source.view(Area::new(ctu.x - 1, ctu.y - 1, ctu.width + 2, ctu.height + 2))),
            );
        }
    }

    #[inline(always)]
    fn measure(&mut self, bordered: View<'_, Sample>) {
        let (width, height) = self.ctu.size();
        let (mut across, mut down) = (self.across.view_mut(width, height), self.down.view_mut(width, height));
        let mut cells = [[0; 4]; SIDE / 4];
        for band in 0..height / 4 {
            let y = 4 * band;
            let rows = bordered.sub(0, y, width + 2, 6);
            self.cpu.gradients(rows, across.sub_mut(0, y, width, 4), down.sub_mut(0, y, width, 4), &mut cells);
            let [above, below] = self.corners.get_disjoint_mut([band, band + 1]).expect("two rows of the CTU");
            let mut running = [0; 4];
            for (cell, (above, below)) in cells[..width / 4].iter().zip(above[1..].iter().zip(&mut below[1..])) {
                for product in 0..4 {
                    running[product] += i64::from(cell[product]);
                    below[product] = above[product] + running[product];
                }
            }
        }
    }

    pub fn structure(&self, area: Area) -> StructureTensor {
        let cells = area.offset(-self.ctu.x, -self.ctu.y).in_cells();
        let (top, bottom) = (&self.corners[cells.y as usize], &self.corners[cells.bottom() as usize]);
        let (left, right) = (cells.x as usize, cells.right() as usize);
        let [across, down, mixed] = std::array::from_fn(|index| {
            (bottom[right][index] - bottom[left][index] - top[right][index] + top[left][index]) as f32
        });
        StructureTensor { across, down, mixed }
    }

    /// `source` and `prediction` cover `area`.
    pub fn moments(&self, area: Area, source: View<'_, Sample>, prediction: View<'_, Sample>) -> ResidualMoments {
        let (x, y) = ((area.x - self.ctu.x) as usize, (area.y - self.ctu.y) as usize);
        let (width, height) = area.size();
        let (ctu_width, ctu_height) = self.ctu.size();
        let across = self.across.view(ctu_width, ctu_height).sub(x, y, width, height);
        let down = self.down.view(ctu_width, ctu_height).sub(x, y, width, height);
        let [energy, across, down, sum] =
            self.cpu.residual_moments(Textured { samples: source, across, down }, prediction);
        ResidualMoments { energy, across, down, sum }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub const CTU: Area = Area::new(0, 0, 64, 64);

    /// Smooth waves, each sample taken from where `displace` puts it.
    pub fn waves(displace: impl Fn(f32, f32) -> (f32, f32)) -> Grid<Sample> {
        let mut grid = Grid::with_margin(64, 64, 1);
        for (x, y) in (-1..=64).flat_map(|y| (-1..=64).map(move |x| (x, y))) {
            let (u, v) = displace(x as f32, y as f32);
            grid.set(x, y, (512.0 + 200.0 * (u / 4.0).sin() + 200.0 * (v / 3.0 + u / 9.0).cos()).round() as Sample);
        }
        grid
    }

    pub fn texture_of(source: &Grid<Sample>) -> Texture {
        let mut texture = Texture::new(Cpu::get());
        texture.prepare(source, CTU);
        texture
    }

    #[test]
    fn the_tensor_of_a_block_sums_its_gradients() {
        let source = waves(|x, y| (x, y));
        let block = Area::new(8, 20, 16, 4);
        let at = |x, y| i32::from(source.get(x, y));
        let mut sums = [0; 3];
        for (x, y) in (block.y..block.bottom()).flat_map(|y| (block.x..block.right()).map(move |x| (x, y))) {
            let (across, down) = (at(x + 1, y) - at(x - 1, y), at(x, y + 1) - at(x, y - 1));
            sums = [sums[0] + across * across, sums[1] + down * down, sums[2] + across * down];
        }
        let tensor = texture_of(&source).structure(block);
        assert_eq!([tensor.across, tensor.down, tensor.mixed], sums.map(|sum| sum as f32));
    }

    #[test]
    fn the_flow_undoes_a_small_shift() {
        let source = waves(|x, y| (x, y));
        let texture = texture_of(&source);
        let block = Area::new(16, 16, 32, 32);
        for (dx, dy) in [(0.5, 0.0), (-0.25, 0.5), (0.0, -0.75)] {
            let prediction = waves(|x, y| (x - dx, y - dy));
            let moments = texture.moments(block, source.view(block), prediction.view(block));
            let flow = texture.structure(block).flow(moments);
            assert!((flow.x - dx).abs().max((flow.y - dy).abs()) < 0.06, "{} {} for {dx} {dy}", flow.x, flow.y);
            assert!((0.85..=1.0).contains(&(flow.gain / moments.energy)));
        }
    }
}
