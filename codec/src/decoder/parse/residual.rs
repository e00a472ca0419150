//! A unit's transform tree and QP changes (H.266 7.3.11.9 and 7.3.11.10).

use super::TreeParser;
use crate::block::contexts;
use crate::block::{CodingUnit, Direction, Level, Prediction, Sbt, TransformUnit, Tree};
use crate::cabac::ctx;
use crate::partition::{Rules, Tiling};
use crate::picture::Area;
use crate::residual::{CoefficientShape, TransformIndexConditions};

impl TreeParser<'_> {
    /// Everything after `cu_coded_flag`.
    #[inline(always)]
    pub(super) fn residual(&mut self, unit: &mut CodingUnit, parts: &mut Vec<TransformUnit>, levels: &mut Vec<Level>) {
        let rules = self.rules;
        let subpartitions = match &unit.prediction {
            Prediction::Intra(intra) => intra.isp.is_some(),
            _ => {
                if self.flag(rules.allows_sbt(unit), contexts::cu_sbt_flag(unit.area)) {
                    unit.transform.sbt = Some(self.sbt(unit.area));
                }
                unit.transform.colour_transform =
                    self.flag(rules.allows_colour_transform(unit.tree), ctx::CU_ACT_ENABLED_FLAG);
                false
            }
        };

        let tiling = Tiling::of(rules, unit);
        let first = parts.len();
        let mut conditions = TransformIndexConditions::default();
        let mut previous_coded = false;
        let mut any_coded = false;
        for index in 0..tiling.count() {
            parts.push(tiling.part(index));
            let part = &mut parts[first + index];
            if tiling.may_be_coded(index) {
                let chroma = tiling.chroma(index, part).filter(|_| rules.has_chroma(unit.tree)).map(|chroma| chroma.0);
                let cb = self.flag(chroma.is_some(), contexts::tu_coded_flag(unit, 1, false));
                let cr = self.flag(chroma.is_some(), contexts::tu_coded_flag(unit, 2, cb));
                let luma = unit.tree != Tree::Chroma
                    && (!rules.codes_luma_cbf(unit, cb | cr, !any_coded && index + 1 == tiling.count())
                        || self.bin(contexts::tu_coded_flag(unit, 0, previous_coded)));
                (previous_coded, any_coded) = (luma, any_coded | luma);
                self.qp_changes(unit, luma, cb | cr);
                if luma | cb | cr {
                    let chroma = chroma.unwrap_or_default();
                    self.blocks(unit, part, chroma, [luma, cb, cr], &mut conditions, levels);
                }
            }
        }
        unit.transform_units = first as u16..parts.len() as u16;

        if conditions.allows_lfnst(subpartitions)
            && self.flag(rules.allows_lfnst(unit), ctx::LFNST_IDX + usize::from(unit.tree != Tree::Single))
        {
            unit.transform.lfnst_idx = 1 + u8::from(self.bin(ctx::LFNST_IDX + 2));
        }
        if rules.allows_skip_1d(unit) && conditions.allows_skip_1d() && self.bin(contexts::skip_1d_flag(unit)) {
            unit.transform.skipped =
                Some(if self.reader.bypass() { Direction::Vertical } else { Direction::Horizontal });
        }
        if conditions.allows_mts() && rules.allows_explicit_mts(unit) {
            unit.transform.mts_idx = self.unary(4, |step| ctx::MTS_IDX + step) as u8;
        }
    }

    fn sbt(&mut self, area: Area) -> Sbt {
        let quarter = self.flag(Rules::sbt_directions(area, true).contains(&true), ctx::CU_SBT_QUAD_FLAG);
        let [horizontal, vertical] = Rules::sbt_directions(area, quarter);
        let direction = match self.choose(vertical, horizontal, contexts::cu_sbt_horizontal_flag(area)) {
            true => Direction::Horizontal,
            false => Direction::Vertical,
        };
        Sbt { direction, quarter, second: self.bin(ctx::CU_SBT_POS_FLAG) }
    }

    /// The coefficients of the `coded` planes. `chroma` is the luma area of the chroma blocks.
    #[inline(always)]
    fn blocks(
        &mut self,
        unit: &CodingUnit,
        part: &mut TransformUnit,
        chroma: Area,
        coded: [bool; 3],
        conditions: &mut TransformIndexConditions,
        levels: &mut Vec<Level>,
    ) {
        let rules = self.rules;
        let [_, cb, cr] = coded;
        part.joint_cbcr =
            self.flag(rules.allows_joint_cbcr(unit, cb, cr), contexts::tu_joint_cbcr_residual_flag(cb, cr));
        for plane in (0..3).filter(|&plane| coded[plane]) {
            if plane == 2 && cb && part.joint_cbcr {
                part.blocks[2].cbf = true;
                continue;
            }
            let area = if plane == 0 { part.area } else { chroma.in_plane(rules.chroma, plane) };
            let skip =
                self.flag(rules.allows_transform_skip(unit, area, plane), ctx::TRANSFORM_SKIP_FLAG + plane.min(1));
            let shape = CoefficientShape::of(unit, plane, area.size(), skip);
            part.blocks[plane] = self.coefficients.read(&mut self.reader, self.settings, shape, conditions, levels);
        }
    }

    /// The QP delta and the chroma QP offset, if they are due.
    #[inline(always)]
    pub(super) fn qp_changes(&mut self, unit: &CodingUnit, luma_coded: bool, chroma_coded: bool) {
        let [delta, offset] = self.qp.due(unit, luma_coded, chroma_coded);
        if delta {
            let mut size = self.unary(5, |step| ctx::CU_QP_DELTA_ABS + step.min(1)) as i32;
            if size == 5 {
                size = size.saturating_add_unsigned(self.reader.exp_golomb(0));
            }
            let negative = size > 0 && self.reader.bypass();
            self.qp.apply_delta(self.rules, if negative { -size } else { size });
        }
        if offset {
            let choices = &self.rules.chroma_qp_offsets;
            let index = self.unary(choices.len(), |step| match step {
                0 => ctx::CU_CHROMA_QP_OFFSET_FLAG,
                _ => ctx::CU_CHROMA_QP_OFFSET_IDX,
            });
            self.qp.apply_chroma_offset(index.checked_sub(1).map_or([0; 3], |index| choices[index]));
        }
    }
}
