//! Sample adaptive offset (H.266 8.8.4).

use super::boundaries::{Boundaries, Position};
use super::{Sao, SaoKind};
use crate::dsp::Cpu;
use crate::picture::{Area, Grid, Sample, View, ViewMut};

/// For each edge class, the step to the neighbour that comes later in raster scan. The other one is opposite.
pub const NEIGHBOURS: [(i32, i32); 4] = [(1, 0), (0, 1), (1, 1), (-1, 1)];

/// Whole rows of one CTU in one plane.
pub struct SaoBlock<'a> {
    pub ctu: Position,
    pub plane: usize,
    pub area: Area,
    pub deblocked: &'a Grid<Sample>,
    /// Stands in for the row above `area`, with one more sample at each end, if that row has been filtered further.
    pub above: Option<View<'a, Sample>>,
}

impl SaoBlock<'_> {
    pub fn apply(&self, cpu: Cpu, boundaries: &Boundaries, sao: Sao, mut output: ViewMut<'_, Sample>) {
        let bit_depth = boundaries.format.bit_depth;
        let offsets = sao.offsets.map(|offset| i16::from(offset) << bit_depth.saturating_sub(10));
        let samples = self.deblocked.view(self.area);
        let (dx, dy) = match sao.kind {
            SaoKind::Off => return cpu.copy_samples(output, samples),
            SaoKind::Band(first) => return cpu.offset_bands(output, samples, first, offsets, bit_depth),
            SaoKind::Edge(class) => NEIGHBOURS[usize::from(class)],
        };
        let (width, height) = self.area.size();
        let mut first = 0;
        if let Some(above) = self.above.filter(|_| dy != 0) {
            let after = self.deblocked.view(self.area.offset(dx, dy));
            let views =
                [above.sub((1 - dx) as usize, 0, width, 1), samples.sub(0, 0, width, 1), after.sub(0, 0, width, 1)];
            cpu.offset_edges(output.sub_mut(0, 0, width, 1), views, offsets, bit_depth);
            first = 1;
        }
        let rest = Area { y: self.area.y + first, height: self.area.height - first, ..self.area };
        let views = [-1, 0, 1].map(|side| self.deblocked.view(rest.offset(side * dx, side * dy)));
        cpu.offset_edges(output.sub_mut(0, first as usize, width, height - first as usize), views, offsets, bit_depth);
        self.restore(boundaries, (dx, dy), output);
    }

    /// Takes back the offsets of samples with a neighbour beyond a closed boundary.
    fn restore(&self, boundaries: &Boundaries, (dx, dy): (i32, i32), mut output: ViewMut<'_, Sample>) {
        let area = self.area;
        let chroma = boundaries.format.chroma;
        let mut restore = |part: Area| {
            let part = part.intersect(area);
            if part.samples() > 0 {
                let (width, height) = part.size();
                let mut target = output.sub_mut((part.x - area.x) as usize, (part.y - area.y) as usize, width, height);
                target
                    .rows_mut()
                    .flatten()
                    .zip(self.deblocked.view(part).rows().flatten())
                    .for_each(|(to, from)| *to = *from);
            }
        };
        let ctu = boundaries.ctu_area(self.ctu).in_plane(chroma, self.plane);
        for (dx, dy) in [(dx, dy), (-dx, -dy)] {
            let steps = [(dx, 0), (0, dy), (dx, dy)];
            for &(x, y) in steps[..if dx * dy == 0 { 2 } else { 3 }].iter().filter(|&&step| step != (0, 0)) {
                let part = ctu.offset(x * ctu.width, y * ctu.height).offset(-dx, -dy).intersect(area);
                if part.samples() > 0 && !boundaries.sees(self.ctu, x, y) {
                    restore(part);
                }
            }
        }
        let (shift_x, shift_y) = chroma.shift(self.plane);
        for x in boundaries.virtual_lines.x.iter().filter(|_| dx != 0) {
            restore(Area { x: (x >> shift_x) - 1, width: 2, ..area });
        }
        for y in boundaries.virtual_lines.y.iter().filter(|_| dy != 0) {
            restore(Area { y: (y >> shift_y) - 1, height: 2, ..area });
        }
    }
}
