//! The prediction of a transform unit whose modes are known (H.266 8.4.5.1).

use super::mode::{CCLM, DC, PLANAR};
use super::reference_samples::IntraBlock;
use super::{Cclm, IntraSource, ReferenceSamples};
use crate::block::{Direction, Intra, Mip, Neighbours};
use crate::picture::{Area, Sample, ViewMut};

/// Scratch for predicting one block after another. Areas are in luma samples; targets may lie in the source's frame.
#[derive(Default)]
pub struct IntraPredictor {
    pub edge: Box<ReferenceSamples>,
    pub cross_component: Cclm,
}

impl IntraPredictor {
    /// The area that is predicted when a sub-partition's turn comes. Those narrower than 4 share one prediction.
    #[inline]
    pub fn luma_area(transform_unit: Area) -> Option<Area> {
        (transform_unit.x % 4 == 0).then_some(Area { width: transform_unit.width.max(4), ..transform_unit })
    }

    /// Predicts `area` of the coding unit `unit`: a transform unit, or what [`Self::luma_area`] makes of one.
    #[inline(always)]
    pub fn luma(
        &mut self,
        source: &IntraSource,
        intra: &Intra,
        unit: Area,
        area: Area,
        neighbours: Neighbours,
        target: ViewMut<Sample>,
    ) {
        let shape = match intra.isp {
            Some(_) => IntraBlock::of_subpartition(unit, area),
            None => IntraBlock::of_block(source, 0, area, intra.reference_line),
        };
        let method = IntraMethod::new(intra.luma_mode, intra.mip, intra.bdpcm[0]);
        self.predict(source, shape, area, neighbours, method, target);
    }

    /// Predicts Cb and Cr of `area`, after its luma is reconstructed.
    #[inline(always)]
    pub fn chroma(
        &mut self,
        source: &IntraSource,
        intra: &Intra,
        area: Area,
        neighbours: Neighbours,
        targets: [ViewMut<Sample>; 2],
    ) {
        if intra.chroma_mode >= CCLM {
            self.cross_component.gather(source, area, neighbours);
            return self.cross_component.predict(source, intra.chroma_mode, targets);
        }
        let method = IntraMethod::new(intra.chroma_mode, intra.chroma_mip, intra.bdpcm[1]);
        for (plane, target) in (1..).zip(targets) {
            self.predict(source, IntraBlock::of_block(source, plane, area, 0), area, neighbours, method, target);
        }
    }

    /// The intra half of combined inter and intra prediction.
    pub fn planar(
        &mut self,
        source: &IntraSource,
        plane: usize,
        area: Area,
        neighbours: Neighbours,
        to: ViewMut<Sample>,
    ) {
        self.predict(
            source,
            IntraBlock::of_block(source, plane, area, 0),
            area,
            neighbours,
            IntraMethod::Mode(PLANAR),
            to,
        );
    }

    #[inline(always)]
    fn predict(
        &mut self,
        source: &IntraSource,
        shape: IntraBlock,
        area: Area,
        neighbours: Neighbours,
        method: IntraMethod,
        target: ViewMut<Sample>,
    ) {
        let rows = shape.rows_for(if let IntraMethod::Mode(mode) = method { mode } else { DC });
        self.edge.load(source, shape, area, neighbours, rows);
        match method {
            IntraMethod::Mode(mode) => self.edge.predict(mode, target),
            IntraMethod::Matrix(matrix) => self.edge.predict_mip(matrix, target),
            IntraMethod::Bdpcm(direction) => self.edge.predict_bdpcm(direction, target),
        }
    }
}

#[derive(Clone, Copy)]
enum IntraMethod {
    Mode(u8),
    Matrix(Mip),
    Bdpcm(Direction),
}

impl IntraMethod {
    #[inline]
    fn new(mode: u8, matrix: Option<Mip>, bdpcm: Option<Direction>) -> Self {
        bdpcm.map(Self::Bdpcm).or(matrix.map(Self::Matrix)).unwrap_or(Self::Mode(mode))
    }
}
