//! From QP and boundary strength to tC and β (H.266 8.8.3.6.2 and 8.8.3.6.4).

use std::sync::Arc;

use crate::dsp::Segment;
use crate::filter::tables::{BETA, TC};
use crate::syntax::{Pps, SliceHeader, Sps};

/// Keeps an index positive while a segment carries it in place of a threshold.
const INDEX_BIAS: i32 = 256;

/// A slice's deblocking parameters.
pub struct Thresholds {
    pub(super) sps: Arc<Sps>,
    pub(super) disabled: bool,
    tc: [u16; 66],
    beta: [u16; 64],
    /// For tC and β, by plane.
    offsets: [(i32, i32); 3],
    /// Cb, Cr and joint Cb-Cr.
    chroma_qp_offsets: [i32; 3],
}

impl Thresholds {
    pub fn new(sps: &Arc<Sps>, pps: &Pps, header: &SliceHeader) -> Self {
        let depth = sps.bit_depth;
        let deblocking = &header.deblocking;
        Self {
            sps: sps.clone(),
            disabled: deblocking.disabled,
            tc: TC.map(|tc| if depth < 10 { (tc + (1 << (9 - depth))) >> (10 - depth) } else { tc << (depth - 10) }),
            beta: BETA.map(|beta| beta << (depth - 8)),
            offsets: std::array::from_fn(|plane| {
                (2 * i32::from(deblocking.tc_offset_div2[plane]), 2 * i32::from(deblocking.beta_offset_div2[plane]))
            }),
            chroma_qp_offsets: std::array::from_fn(|table| {
                i32::from(pps.chroma_qp_offsets[table]) + i32::from(header.chroma_qp_offsets[table])
            }),
        }
    }

    /// The QP of a chroma block, without the bit depth offset. `table` is 0 for Cb, 1 for Cr and 2 for both.
    #[inline]
    pub(super) fn chroma_qp(&self, table: usize, luma_qp: i8, unit_offsets: [i8; 3]) -> i8 {
        let qp = self.sps.chroma_qp(table, luma_qp.into()) + self.chroma_qp_offsets[table];
        (qp + i32::from(unit_offsets[table])).max(-self.sps.qp_bd_offset()).min(63) as i8
    }

    /// Whether luma thresholds depend on the samples, and so wait for [`Self::adapt`].
    #[inline(always)]
    pub(super) fn is_luma_adaptive(&self) -> bool {
        !self.sps.ladf.is_empty()
    }

    /// The thresholds between blocks of two QPs, at a boundary strength of 1 or 2.
    #[inline(always)]
    pub(super) fn segment(&self, plane: usize, qps: [i8; 2], strength: u8) -> Segment {
        let qp = (i32::from(qps[0]) + i32::from(qps[1]) + 1) >> 1;
        let tc = qp + 2 * (i32::from(strength) - 1) + self.offsets[plane].0;
        let beta = qp + self.offsets[plane].1;
        if plane == 0 && self.is_luma_adaptive() {
            return Segment::new((tc + INDEX_BIAS) as u16, (beta + INDEX_BIAS) as u16);
        }
        self.look_up(tc, beta)
    }

    /// Completes a luma segment whose samples have the mean `level`.
    pub(super) fn adapt(&self, segment: Segment, level: i32) -> Segment {
        let intervals = &self.sps.ladf;
        let interval = intervals[1..].iter().take_while(|interval| level > interval.lower_bound).count();
        let offset = intervals[interval].qp_offset - INDEX_BIAS;
        self.look_up(segment.tc() + offset, segment.beta() + offset).with_sides(segment.sides())
    }

    #[inline(always)]
    fn look_up(&self, tc: i32, beta: i32) -> Segment {
        Segment::new(self.tc[tc.clamp(0, 65) as usize], self.beta[beta.clamp(0, 63) as usize])
    }
}
