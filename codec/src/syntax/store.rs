//! The parameter sets that a stream has sent so far.

use std::sync::Arc;

use super::{AlfAps, Aps, ApsData, Coder, LmcsAps, Pps, ScalingListAps, Sps, Vps};
use crate::{Error, Result};

/// A PPS can be read only with its SPS, which may come later or change. So it is kept as bytes.
struct StoredPps {
    rbsp: Vec<u8>,
    sps_id: u8,
    resolved: Option<(Arc<Sps>, Arc<Pps>)>,
}

/// Far above the size of a PPS with the most tiles and slices. What lies beyond can only be extension data.
const MAX_PPS_BYTES: usize = 1 << 16;

pub struct ParameterSets {
    /// `opi_ols_idx`.
    pub chosen_layer_set: Option<u16>,
    vps: [Option<Arc<Vps>>; 16],
    sps: [Option<Arc<Sps>>; 16],
    pps: [Option<StoredPps>; 64],
    alf: [Option<Arc<AlfAps>>; 8],
    lmcs: [Option<Arc<LmcsAps>>; 4],
    scaling_lists: [Option<Arc<ScalingListAps>>; 8],
}

impl Default for ParameterSets {
    fn default() -> Self {
        let (vps, sps, alf, lmcs, scaling_lists) = Default::default();
        Self { chosen_layer_set: None, vps, sps, pps: [const { None }; 64], alf, lmcs, scaling_lists }
    }
}

fn missing(kind: &str, id: u8) -> Error {
    Error::invalid(format!("{kind} {id} is missing"))
}

fn get<T>(sets: &[Option<Arc<T>>], kind: &str, id: u8) -> Result<Arc<T>> {
    sets[usize::from(id)].clone().ok_or_else(|| missing(kind, id))
}

impl ParameterSets {
    /// `operating_point_information_rbsp`.
    pub fn put_opi(&mut self, rbsp: &[u8]) -> Result<()> {
        let mut c = Coder::reader("OPI", rbsp);
        let with_layer_set = c.flag(false);
        let _with_sublayer = c.flag(false);
        let chosen = with_layer_set.then(|| c.ue("opi_ols_idx", 0, 0..=256));
        c.check().map(|()| self.chosen_layer_set = chosen)
    }

    pub fn put_vps(&mut self, rbsp: &[u8]) -> Result<()> {
        let vps = Vps::read(rbsp)?;
        self.vps[usize::from(vps.id)].replace(Arc::new(vps));
        Ok(())
    }

    pub fn put_sps(&mut self, rbsp: &[u8], extended: bool) -> Result<()> {
        let sps = Sps::read(rbsp, extended)?;
        let slot = &mut self.sps[usize::from(sps.id)];
        if slot.as_deref() != Some(&sps) {
            *slot = Some(Arc::new(sps));
        }
        Ok(())
    }

    pub fn put_pps(&mut self, rbsp: &[u8]) -> Result<()> {
        let rbsp = &rbsp[..rbsp.len().min(MAX_PPS_BYTES)];
        let (id, sps_id) = Pps::read_ids(rbsp)?;
        let slot = &mut self.pps[usize::from(id)];
        if slot.as_ref().is_none_or(|stored| stored.rbsp != rbsp) {
            *slot = Some(StoredPps { rbsp: rbsp.to_vec(), sps_id, resolved: None });
        }
        Ok(())
    }

    pub fn put_aps(&mut self, rbsp: &[u8], extended: bool) -> Result<()> {
        let Some(Aps { id, data }) = Aps::read(rbsp, extended)? else { return Ok(()) };
        match data {
            ApsData::Alf(alf) => self.alf[usize::from(id)] = Some(Arc::new(alf)),
            ApsData::Lmcs(lmcs) => self.lmcs[usize::from(id)] = Some(Arc::new(lmcs)),
            ApsData::ScalingList(lists) => self.scaling_lists[usize::from(id)] = Some(lists.into()),
        }
        Ok(())
    }

    /// After a jump in the stream they would be stale.
    pub fn forget_adaptation_sets(&mut self) {
        (self.alf, self.lmcs, self.scaling_lists) = Default::default();
    }

    /// The PPS with this id, and its SPS.
    pub fn activate(&mut self, pps_id: u8) -> Result<(Arc<Sps>, Arc<Pps>)> {
        let stored = self.pps[usize::from(pps_id)].as_mut().ok_or_else(|| missing("PPS", pps_id))?;
        let sps = get(&self.sps, "SPS", stored.sps_id)?;
        let pps = match &stored.resolved {
            Some((read_with, pps)) if Arc::ptr_eq(read_with, &sps) => pps.clone(),
            _ => Arc::new(Pps::read(&stored.rbsp, &sps)?),
        };
        Ok(stored.resolved.insert((sps, pps)).clone())
    }

    /// A single layer needs none.
    pub fn vps_of(&self, sps: &Sps) -> Option<Arc<Vps>> {
        self.vps[usize::from(sps.vps_id)].clone().filter(|_| sps.vps_id > 0)
    }

    pub fn alf(&self, id: u8) -> Result<Arc<AlfAps>> {
        get(&self.alf, "ALF APS", id)
    }

    pub fn lmcs(&self, id: u8) -> Result<Arc<LmcsAps>> {
        get(&self.lmcs, "LMCS APS", id)
    }

    pub fn scaling_lists(&self, id: u8) -> Result<Arc<ScalingListAps>> {
        get(&self.scaling_lists, "scaling list APS", id)
    }
}
