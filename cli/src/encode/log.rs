//! `--csv`: a line for each picture.

use anyhow::Result;
use r266::{Format, Packet};

use super::summary::psnr;
use crate::files::Output;

const COLUMNS: &str = "coding_order,display_order,type,keyframe,qp,bits,psnr_y,psnr_u,psnr_v\n";

pub struct PictureLog {
    output: Output,
    format: Format,
    pictures: u64,
}

impl PictureLog {
    pub fn new(output: Output, format: Format) -> Self {
        Self { output, format, pictures: 0 }
    }

    pub fn add(&mut self, packet: &Packet) -> Result<()> {
        let Packet { index, kind, qp, .. } = packet;
        let keyframe = u8::from(packet.keyframe);
        let bits = 8 * packet.data.len();
        let [y, u, v] =
            [0, 1, 2].map(|plane| psnr(packet, self.format, plane).map(|it| format!("{it:.3}")).unwrap_or_default());
        let start = if self.pictures == 0 { COLUMNS } else { "" };
        let line = format!("{start}{},{index},{kind:?},{keyframe},{qp},{bits},{y},{u},{v}\n", self.pictures);
        self.pictures += 1;
        self.output.write(line.as_bytes())
    }
}
