//! Affine motion: from control points to the vectors of 4x4 sub-blocks (H.266 8.5.5.5 and 8.5.5.9).

use bytemuck::{Pod, Zeroable};

use crate::block::{Motion, Mv};
use crate::picture::Area;

/// The vectors at the top left, top right and bottom left corners. Four parameters leave the last one unused.
pub type ControlPoints = [Mv; 3];

/// Fraction bits of a [`Model`] beyond those of a vector.
const PRECISION: u8 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Affine {
    /// The references and weights. Its vectors are zero.
    pub motion: Motion,
    pub points: [ControlPoints; 2],
    pub six_parameters: bool,
}

impl Affine {
    /// Takes the references and `bcw_idx` from `motion`, and clears whatever is unused.
    #[inline(always)]
    pub fn new(motion: Motion, mut points: [ControlPoints; 2], six_parameters: bool) -> Self {
        for list in 0..2 {
            let used = if motion.uses(list) { 2 + usize::from(six_parameters) } else { 0 };
            points[list][used..].fill(Mv::ZERO);
        }
        let bcw_idx = if motion.is_bi() { motion.bcw_idx } else { 0 };
        let motion = Motion { mv: [Mv::ZERO; 2], bcw_idx, half_filter: 0, kind: Motion::AFFINE, ..motion };
        Self { motion, points, six_parameters }
    }

    /// The control points of one list, with the one that four parameters imply.
    pub fn all_points(&self, list: usize, area: Area) -> ControlPoints {
        let model = Model::new(&self.points[list], area.width, area.height, self.six_parameters);
        [self.points[list][0], self.points[list][1], model.at(0, area.height)]
    }

    #[inline(always)]
    pub(super) fn field(&self, area: Area) -> AffineField {
        let [first, second] = &self.points;
        let models = [
            Model::new(first, area.width, area.height, self.six_parameters).bounded(area, self.motion.is_bi()),
            Model::new(second, area.width, area.height, self.six_parameters).bounded(area, self.motion.is_bi()),
        ];
        AffineField { motion: self.motion, models }
    }
}

/// A vector as a linear function of the position in a unit.
#[derive(Clone, Copy)]
pub(super) struct Model {
    origin: Mv,
    /// The change from one column to the next.
    pub across: Mv,
    /// The change from one row to the next.
    pub down: Mv,
}

impl Model {
    #[inline(always)]
    fn new(points: &ControlPoints, width: i32, height: i32, six_parameters: bool) -> Self {
        let slope = |to: Mv, length: i32| (to - points[0]) * (1 << PRECISION >> (length | 1).ilog2());
        let across = slope(points[1], width);
        let down = if six_parameters { slope(points[2], height) } else { Mv::new(-across.y, across.x) };
        Self { origin: points[0] * (1 << PRECISION), across, down }
    }

    #[inline(always)]
    fn at(&self, x: i32, y: i32) -> Mv {
        (self.origin + self.across * x + self.down * y).shift_down(PRECISION).clip()
    }

    /// The vector of the sub-block that starts at (`x`, `y`).
    #[inline(always)]
    pub fn subblock(&self, x: i32, y: i32) -> Mv {
        self.at(x + 2, y + 2)
    }

    #[inline]
    pub fn is_translation(&self) -> bool {
        self.across == Mv::ZERO && self.down == Mv::ZERO
    }

    /// Falls back to the vector at the centre if neighbouring sub-blocks would read too large an area.
    #[inline(always)]
    fn bounded(self, area: Area, bi: bool) -> Self {
        // Where the next sub-block to the right and the one below land, in 2048ths of a sample.
        let right = self.across * 4 + Mv::new(4 << 11, 0);
        let below = self.down * 4 + Mv::new(0, 4 << 11);
        let read = |width: i32, height: i32| ((width >> 11) + 9) * ((height >> 11) + 9);
        let too_large = if bi {
            read(right.x.abs() + below.x.abs(), right.y.abs() + below.y.abs()) > 225
        } else {
            read(right.x.abs(), right.y.abs()).max(read(below.x.abs(), below.y.abs())) > 165
        };
        if !too_large {
            return self;
        }
        Self { origin: self.at(area.width / 2, area.height / 2) * (1 << PRECISION), across: Mv::ZERO, down: Mv::ZERO }
    }

    /// The least and the greatest components among the sub-blocks of `part`, which is relative to the unit.
    #[inline(always)]
    pub fn extremes(&self, part: Area) -> (Mv, Mv) {
        let (right, bottom) = (part.right() - 4, part.bottom() - 4);
        let first = self.subblock(part.x, part.y);
        [(right, part.y), (part.x, bottom), (right, bottom)].into_iter().fold((first, first), |(low, high), (x, y)| {
            let mv = self.subblock(x, y);
            (Mv::new(low.x.min(mv.x), low.y.min(mv.y)), Mv::new(high.x.max(mv.x), high.y.max(mv.y)))
        })
    }
}

/// The sub-block motion of an affine unit.
pub(super) struct AffineField {
    pub motion: Motion,
    pub models: [Model; 2],
}

impl AffineField {
    #[inline(always)]
    pub fn motion_at(&self, x: i32, y: i32) -> Motion {
        Motion { mv: [self.models[0].subblock(x, y), self.models[1].subblock(x, y)], ..self.motion }
    }
}

/// An affine unit as its neighbours see it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct AffineUnit {
    points: [ControlPoints; 2],
    x: i32,
    y: i32,
    width: u16,
    height: u16,
    six_parameters: u16,
    bi: u16,
}

impl AffineUnit {
    #[inline(always)]
    pub fn new(area: Area, affine: &Affine) -> Self {
        let six_parameters = affine.six_parameters.into();
        let bi = affine.motion.is_bi().into();
        let (width, height) = (area.width as u16, area.height as u16);
        Self { points: affine.points, x: area.x, y: area.y, width, height, six_parameters, bi }
    }

    pub fn has_six_parameters(&self) -> bool {
        self.six_parameters != 0
    }

    /// The control points of `heir` if this unit's model of one list went on into it.
    pub fn extend(&self, list: usize, heir: Area, ctu_log2: u32) -> ControlPoints {
        let mut area = Area::new(self.x, self.y, self.width.into(), self.height.into());
        let mut model = Model::new(&self.points[list], area.width, area.height, self.has_six_parameters());
        if area.bottom() == heir.y && heir.y.trailing_zeros() >= ctu_log2 {
            // Of the CTU row above, only the vectors of the last sub-blocks count.
            let blocks = model.bounded(area, self.bi != 0);
            let points = [0, area.width - 4, 0].map(|x| blocks.subblock(x, area.height - 4));
            model = Model::new(&points, area.width, area.height, false);
            area.y = heir.y;
        }
        let (x, y) = (heir.x - area.x, heir.y - area.y);
        [model.at(x, y), model.at(x + heir.width, y), model.at(x, y + heir.height)]
    }
}
