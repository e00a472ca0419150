//! Overrides of numbers from `R266_KNOBS=name=value,...`, for tuning without a rebuild.

pub fn setting<T: std::str::FromStr>(name: &str, default: T) -> T {
    let knobs = std::env::var("R266_KNOBS").unwrap_or_default();
    let value = knobs.split(',').filter_map(|knob| knob.split_once('=')).rfind(|knob| knob.0 == name);
    value.map_or(default, |(_, text)| text.parse().ok().expect("a knob's value"))
}

macro_rules! knob {
    ($name:ident, $default:expr) => {{
        static VALUE: std::sync::LazyLock<f32> =
            std::sync::LazyLock::new(|| $crate::encoder::knob::setting(stringify!($name), $default));
        *VALUE
    }};
}
pub(crate) use knob;
