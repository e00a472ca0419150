//! Which APSs a picture may reuse, while earlier pictures are still being coded.
//!
//! Each of the eight ids belongs to one temporal layer, so dropping higher layers changes nothing for lower ones.
//! Before it is coded, a picture is given one id of its layer, and promises that id's content after it: its own new
//! APS, or the one before. So what a picture finds does not depend on the order in which tasks run.

use std::sync::Arc;

use super::Workspace;
use crate::schedule::{Late, Spares};
use crate::syntax::AlfAps;

const IDS: usize = 8;

type Promise = Arc<Late<Option<Arc<AlfAps>>>>;

/// What the loop filters carry from picture to picture, in coding order.
#[derive(Clone, Default)]
pub struct ApsHistory {
    sets: [Option<Promise>; IDS],
    /// Pictures so far, by temporal layer.
    turns: [usize; IDS],
    workspaces: Arc<Spares<Option<Workspace>>>,
}

impl ApsHistory {
    /// Gives up the APSs of the temporal layers from `lowest` up, which a decoder may not have been sent.
    pub fn forget_layers(&mut self, lowest: u8, layers: u8) {
        (0..).zip(&mut self.sets).filter(|(id, _)| id % layers >= lowest).for_each(|(_, set)| *set = None);
    }

    /// Moves past a picture in one of `layers` temporal layers.
    pub fn advance(&mut self, layer: u8, layers: u8, keyframe: bool) -> ApsShare {
        let layer = usize::from(layer);
        let layers = usize::from(layers);
        if keyframe {
            (self.sets, self.turns) = Default::default();
        }
        let own_id = layer + layers * (self.turns[layer] % (IDS - layer).div_ceil(layers));
        self.turns[layer] += 1;
        let earlier = std::array::from_fn(|id| self.sets[id].clone().filter(|_| id % layers <= layer));
        let own = Promise::default();
        self.sets[own_id] = Some(own.clone());
        ApsShare { earlier, own_id: own_id as u8, own, workspaces: self.workspaces.clone() }
    }
}

/// One picture's part in the [`ApsHistory`].
pub struct ApsShare {
    earlier: [Option<Promise>; IDS],
    own_id: u8,
    own: Promise,
    pub(super) workspaces: Arc<Spares<Option<Workspace>>>,
}

impl ApsShare {
    /// Waits until the earlier pictures have designed their filters.
    pub(super) async fn usable(&self) -> UsableAps {
        let mut usable = UsableAps { sets: Default::default(), own_id: self.own_id };
        for (set, promise) in usable.sets.iter_mut().zip(&self.earlier) {
            if let Some(promise) = promise {
                *set = promise.wait().await.clone();
            }
        }
        usable
    }

    pub(super) fn publish(&self, usable: &UsableAps, new: Option<Arc<AlfAps>>) {
        self.own.set(new.or_else(|| usable.get(self.own_id)));
    }
}

impl Drop for ApsShare {
    /// A picture that has no ALF, or fails, must not keep later ones waiting.
    fn drop(&mut self) {
        self.own.set(None);
    }
}

/// The APSs that a picture may use, by id.
pub struct UsableAps {
    sets: [Option<Arc<AlfAps>>; IDS],
    /// The id that its own APS would take.
    pub own_id: u8,
}

impl UsableAps {
    pub fn get(&self, id: u8) -> Option<Arc<AlfAps>> {
        self.sets[usize::from(id)].clone()
    }

    pub fn sets(&self, except: Option<u8>) -> impl Iterator<Item = (u8, &AlfAps)> {
        (0..).zip(&self.sets).filter_map(move |(id, set)| Some((id, set.as_deref().filter(|_| Some(id) != except)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedule::Pool;

    #[test]
    fn a_picture_finds_what_a_decoder_of_its_layers_holds() {
        let pool = Pool::new(1).unwrap();
        let mut rng = fastrand::Rng::with_seed(1);
        for layers in 1..=6 {
            let mut history = ApsHistory::default();
            let mut sent = Vec::<(u8, u8, Arc<AlfAps>)>::new();
            for picture in 0..100 {
                let keyframe = picture % 60 == 0;
                let layer = if keyframe { 0 } else { rng.u8(..layers) };
                sent.retain(|_| !keyframe);
                let share = history.advance(layer, layers, keyframe);
                let usable = pool.block_on(share.usable()).unwrap();
                for id in 0..8 {
                    let latest = sent.iter().rfind(|aps| aps.0 == id).filter(|aps| aps.1 <= layer);
                    assert_eq!(usable.get(id).as_ref().map(Arc::as_ptr), latest.map(|aps| Arc::as_ptr(&aps.2)));
                }
                let new = rng.bool().then(Arc::<AlfAps>::default);
                sent.extend(new.clone().map(|aps| (usable.own_id, layer, aps)));
                share.publish(&usable, new);
            }
        }
    }
}
