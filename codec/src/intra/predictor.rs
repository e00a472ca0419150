//! The prediction of a transform unit whose modes are known (H.266 8.4.5.1).

use super::edge::Shape;
use super::mode::{CCLM, DC, PLANAR};
use super::{CrossComponent, Edge, Source};
use crate::block::{Direction, Intra, Matrix, Neighbours};
use crate::picture::{Area, Sample, ViewMut};

/// Scratch for predicting one block after another. Areas are in luma samples; targets may lie in the source's frame.
#[derive(Default)]
pub struct Predictor {
    pub edge: Box<Edge>,
    pub cross_component: CrossComponent,
}

impl Predictor {
    /// The area that is predicted when a sub-partition's turn comes. Those narrower than 4 share one prediction.
    #[inline]
    pub fn luma_area(transform_unit: Area) -> Option<Area> {
        (transform_unit.x % 4 == 0).then_some(Area { width: transform_unit.width.max(4), ..transform_unit })
    }

    /// Predicts `area` of the coding unit `unit`: a transform unit, or what [`Self::luma_area`] makes of one.
    pub fn luma(
        &mut self,
        source: &Source,
        intra: &Intra,
        unit: Area,
        area: Area,
        neighbours: Neighbours,
        target: ViewMut<Sample>,
    ) {
        let shape = match intra.subpartitions {
            Some(_) => Shape::of_subpartition(unit, area),
            None => Shape::of_block(source, 0, area, intra.reference_line),
        };
        let method = Method::new(intra.luma_mode, intra.matrix, intra.bdpcm[0]);
        self.predict(source, shape, area, neighbours, method, target);
    }

    /// Predicts Cb and Cr of `area`, after its luma is reconstructed.
    pub fn chroma(
        &mut self,
        source: &Source,
        intra: &Intra,
        area: Area,
        neighbours: Neighbours,
        targets: [ViewMut<Sample>; 2],
    ) {
        if intra.chroma_mode >= CCLM {
            self.cross_component.gather(source, area, neighbours);
            return self.cross_component.predict(source, intra.chroma_mode, targets);
        }
        let method = Method::new(intra.chroma_mode, intra.chroma_matrix, intra.bdpcm[1]);
        for (plane, target) in (1..).zip(targets) {
            self.predict(source, Shape::of_block(source, plane, area, 0), area, neighbours, method, target);
        }
    }

    /// The intra half of combined inter and intra prediction.
    pub fn planar(&mut self, source: &Source, plane: usize, area: Area, neighbours: Neighbours, to: ViewMut<Sample>) {
        self.predict(source, Shape::of_block(source, plane, area, 0), area, neighbours, Method::Mode(PLANAR), to);
    }

    #[inline]
    fn predict(
        &mut self,
        source: &Source,
        shape: Shape,
        area: Area,
        neighbours: Neighbours,
        method: Method,
        target: ViewMut<Sample>,
    ) {
        let rows = shape.rows_for(if let Method::Mode(mode) = method { mode } else { DC });
        self.edge.load(source, shape, area, neighbours, rows);
        match method {
            Method::Mode(mode) => self.edge.predict(mode, target),
            Method::Matrix(matrix) => self.edge.predict_matrix(matrix, target),
            Method::Bdpcm(direction) => self.edge.predict_bdpcm(direction, target),
        }
    }
}

#[derive(Clone, Copy)]
enum Method {
    Mode(u8),
    Matrix(Matrix),
    Bdpcm(Direction),
}

impl Method {
    #[inline]
    fn new(mode: u8, matrix: Option<Matrix>, bdpcm: Option<Direction>) -> Self {
        bdpcm.map(Self::Bdpcm).or(matrix.map(Self::Matrix)).unwrap_or(Self::Mode(mode))
    }
}
