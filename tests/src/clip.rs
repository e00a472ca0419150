//! Seeded synthetic video.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    /// A textured background that pans by fractions of a sample, with a disc moving against it.
    Camera,
    /// The same, with a new scene every so many pictures.
    Cuts(usize),
    /// Scrolling glyphs in a few colours beside a still panel.
    Screen,
    /// Scrolling text with smoothed edges, a window that moves over it, a gradient and a photograph.
    Desktop,
    /// The same with the noise of an earlier compression, which scrolls along.
    NoisyDesktop,
    /// Camera video that fades to black between the first and the second quarter of the clip, and back in the last.
    Fade,
    /// A still page of text that dissolves into camera video in the clip's second quarter, and the reverse.
    SlideToFilm,
    FilmToSlide,
    /// Camera video with a line of text that moves across its foot.
    Ticker,
    /// Camera video in a few flat colours.
    Cartoon,
    /// Grey with grain of up to so many levels of 8 bits either way.
    Grain(u32),
    /// A dark ramp with faint noise.
    Gradient,
    Noise,
    Black,
    White,
    /// One after the other.
    Shots(&'static [Shot]),
}

/// A part of a clip.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shot {
    pub content: Content,
    pub pictures: usize,
    pub is_still: bool,
    /// In 256ths, at its start and at its end.
    pub light: [u32; 2],
    /// As in RGB. Otherwise chroma turns grey in the dark.
    pub dims_all_planes: bool,
    /// Up to so many levels of 8 bits either way, and log2 of the size of a speck.
    pub noise: u32,
    pub noise_scale: u32,
}

impl Shot {
    pub const fn new(content: Content, pictures: usize) -> Self {
        Self { content, pictures, is_still: false, light: [256; 2], dims_all_planes: false, noise: 0, noise_scale: 0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Clip {
    pub width: usize,
    pub height: usize,
    pub pictures: usize,
    /// 400, 420, 422 or 444.
    pub sampling: u32,
    pub depth: u32,
    pub content: Content,
    pub rate: (u32, u32),
}

impl Clip {
    /// 8-bit 4:2:0 camera video at 25 pictures a second.
    pub const fn new(width: usize, height: usize, pictures: usize) -> Self {
        Self { width, height, pictures, sampling: 420, depth: 8, content: Content::Camera, rate: (25, 1) }
    }

    /// Log2 of each plane's horizontal and vertical subsampling.
    fn shifts(&self) -> Vec<(usize, usize)> {
        match self.sampling {
            400 => vec![(0, 0)],
            420 => vec![(0, 0), (1, 1), (1, 1)],
            422 => vec![(0, 0), (1, 0), (1, 0)],
            _ => vec![(0, 0); 3],
        }
    }

    /// One picture as raw planar samples.
    pub fn picture(&self, index: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut noise = Rng::with_seed(index as u64);
        for (plane, (shift_x, shift_y)) in self.shifts().into_iter().enumerate() {
            for y in (0..self.height).step_by(1 << shift_y) {
                for x in (0..self.width).step_by(1 << shift_x) {
                    let level = self.level(x, y, plane, index, &mut noise);
                    let sample = (level.min(1023) << 6 >> (16 - self.depth)) as u16;
                    bytes.extend(&sample.to_le_bytes()[..self.depth.div_ceil(8) as usize]);
                }
            }
        }
        bytes
    }

    /// Of 10 bits, or above those.
    fn level(&self, x: usize, y: usize, plane: usize, index: usize, noise: &mut Rng) -> u32 {
        match self.content {
            Content::Camera => self.camera(x, y, plane, index) + noise.u32(..6),
            Content::Cuts(length) => self.camera(x, y, plane + 3 * (index / length), index % length),
            Content::Screen => screen(x, y, plane, index),
            Content::Desktop => self.desktop(x, y, plane, index),
            Content::NoisyDesktop => self.desktop(x, y, plane, index) + hash(x, y + 7 * (index / 2), 9) / 16,
            Content::Fade => {
                let light = (256 - self.progress(index, 1)).max(self.progress(index, 3));
                blend([64, 512, 512][plane], self.camera(x, y, plane, index), light)
            }
            Content::SlideToFilm => {
                blend(text(x, y, plane, 0), self.camera(x, y, plane, index), self.progress(index, 1))
            }
            Content::FilmToSlide => {
                blend(self.camera(x, y, plane, index), text(x, y, plane, 0), self.progress(index, 1))
            }
            Content::Ticker if y + 48 >= self.height => text(x + 2 * index, y, plane, 0),
            Content::Ticker => self.camera(x, y, plane, index),
            Content::Cartoon => self.camera(x, y, plane + 1, index) / 96 * 96,
            Content::Grain(levels) if plane == 0 => 560 - 4 * levels + noise.u32(..=8 * levels),
            Content::Gradient if plane == 0 => 72 + (x + y / 2) as u32 / 5 + noise.u32(..9),
            Content::Grain(_) | Content::Gradient => 512,
            Content::Noise => noise.u32(..1024),
            Content::Black => 0,
            Content::White => 1023,
            Content::Shots(shots) => self.in_shots(shots, (x, y, plane), index, noise),
        }
    }

    fn in_shots(&self, shots: &[Shot], (x, y, plane): (usize, usize, usize), index: usize, noise: &mut Rng) -> u32 {
        let (mut shot, mut step) = (0, index);
        while step >= shots[shot].pictures {
            (shot, step) = (shot + 1, step - shots[shot].pictures);
        }
        let shot = shots[shot];
        let time = if shot.is_still { 0 } else { index };
        let level = Self { content: shot.content, ..*self }.level(x, y, plane, time, noise) as i32;
        let [first, last] = shot.light.map(|light| light as i32);
        let light = first + (last - first) * step as i32 / shot.pictures as i32;
        let black = if plane == 0 || shot.dims_all_planes { 0 } else { 512 };
        let speck = if shot.noise > 0 { smooth_noise(x, y, 3 * index + plane, shot.noise_scale) as i32 } else { 128 };
        (black + (level - black) * light / 256 + (speck - 128) * shot.noise as i32 / 32).max(0) as u32
    }

    pub fn picture_bytes(&self) -> usize {
        let planes = self.shifts().into_iter().map(|(x, y)| self.width.div_ceil(1 << x) * self.height.div_ceil(1 << y));
        planes.sum::<usize>() * self.depth.div_ceil(8) as usize
    }

    pub fn raw(&self) -> Vec<u8> {
        (0..self.pictures).map(|index| self.picture(index)).collect::<Vec<_>>().concat()
    }

    pub fn y4m(&self) -> Vec<u8> {
        self.y4m_interlaced('p')
    }

    /// With this letter in the `I` tag.
    pub fn y4m_interlaced(&self, interlacing: char) -> Vec<u8> {
        let space = match (self.sampling, self.depth) {
            (400, 8) => "mono".into(),
            (400, depth) => format!("mono{depth}"),
            (sampling, 8) => sampling.to_string(),
            (sampling, depth) => format!("{sampling}p{depth}"),
        };
        self.y4m_with(&format!("F{}:{} I{interlacing} A1:1 C{space}", self.rate.0, self.rate.1), "FRAME\n")
    }

    /// Y4M with these tags after the size, and this line before each picture.
    pub fn y4m_with(&self, tags: &str, frame_line: &str) -> Vec<u8> {
        let mut bytes = format!("YUV4MPEG2 W{} H{} {tags}\n", self.width, self.height).into_bytes();
        for index in 0..self.pictures {
            bytes.extend_from_slice(frame_line.as_bytes());
            bytes.extend_from_slice(&self.picture(index));
        }
        bytes
    }

    /// From 0 before the clip's quarter of this number to 256 after it.
    fn progress(&self, time: usize, quarter: usize) -> u32 {
        (1024 * time / self.pictures).saturating_sub(256 * quarter).min(256) as u32
    }

    fn desktop(&self, x: usize, y: usize, plane: usize, time: usize) -> u32 {
        let (window_x, window_y) = (x.wrapping_sub(20 + 5 * time), y.wrapping_sub(30 + 3 * time));
        if y < 10 {
            400 + 12 * y as u32 + 40 * plane as u32
        } else if window_x < 70 && window_y < 45 {
            text(window_x, window_y, plane, 1)
        } else if x + 70 > self.width && y + 70 > self.height {
            self.camera(x, y, plane, time)
        } else {
            text(x, y + 7 * (time / 2), plane, 0)
        }
    }

    /// A 10-bit level of the pattern `seed`.
    fn camera(&self, x: usize, y: usize, seed: usize, time: usize) -> u32 {
        let (dx, dy) = (x.abs_diff((self.width / 4 + 3 * time) % self.width), y.abs_diff(self.height / 2));
        let on_disc = 25 * (dx * dx + dy * dy) < self.height * self.height;
        let (x, y, seed) = if on_disc {
            (4 * (x + 9000 - 3 * time % 9000), 4 * y, seed + 99)
        } else {
            (4 * x + 5 * time, 4 * y + 2 * time, seed)
        };
        let detail = if seed % 3 == 0 { smooth_noise(x, y, seed, 4) } else { 128 };
        100 + 2 * smooth_noise(x, y, seed, 7) + detail
    }
}

/// `share` of the way from one level to the other, in 256ths.
fn blend(from: u32, to: u32, share: u32) -> u32 {
    (from * (256 - share) + to * share + 128) >> 8
}

fn hash(x: usize, y: usize, seed: usize) -> u32 {
    let mixed = (x as u32).wrapping_mul(0x9e37_79b1)
        ^ (y as u32).wrapping_mul(0x85eb_ca6b)
        ^ (seed as u32).wrapping_mul(0x27d4_eb2f);
    (mixed ^ mixed >> 15).wrapping_mul(0xc2b2_ae35) >> 24
}

/// Random 8-bit values on a lattice `1 << scale` apart, interpolated.
fn smooth_noise(x: usize, y: usize, seed: usize, scale: u32) -> u32 {
    let mix = |a: u32, b: u32, position: usize| {
        let weight = position as u32 % (1 << scale);
        (a * ((1 << scale) - weight) + b * weight) >> scale
    };
    let row = |y| mix(hash(x >> scale, y, seed), hash((x >> scale) + 1, y, seed), x);
    mix(row(y >> scale), row((y >> scale) + 1), y)
}

fn screen(x: usize, y: usize, plane: usize, time: usize) -> u32 {
    let y = if x < 24 { y } else { y + 11 * time };
    let glyph = hash(x / 8, y / 12, 0) as usize % 9;
    let ink = x % 8 < 6 && y % 12 < 9 && hash(x % 8, y % 12, glyph) < 100;
    4 * hash(plane, if ink { 1 + y / 12 % 3 } else { 0 }, 7)
}

/// Lines of twelve different characters, which blend ink and paper.
fn text(x: usize, y: usize, plane: usize, page: usize) -> u32 {
    let glyph = hash(x / 7, y / 15, page) as usize % 12;
    let is_inside = x % 7 < 6 && y % 15 < 10 && glyph > 1;
    let cover = if is_inside { (4 * hash(x % 7, y % 15 / 2, glyph)).saturating_sub(560).min(255) } else { 0 };
    let [paper, ink] =
        [[[940, 512, 512], [120, 600, 470]], [[100, 540, 500], [800, 300, 560]]][page].map(|it| it[plane]);
    (paper * (255 - cover) + ink * cover) / 255
}

/// PSNR in dB over all samples of two raw videos.
pub fn psnr(first: &[u8], second: &[u8], depth: u32) -> f64 {
    assert_eq!(first.len(), second.len(), "the videos differ in length");
    let size = depth.div_ceil(8) as usize;
    let value = |bytes: &[u8]| f64::from(bytes[0]) + 256.0 * f64::from(*bytes.get(1).unwrap_or(&0));
    let error: f64 = first.chunks(size).zip(second.chunks(size)).map(|(a, b)| (value(a) - value(b)).powi(2)).sum();
    10.0 * (f64::from((1 << depth) - 1).powi(2) * (first.len() / size) as f64 / error).log10()
}
