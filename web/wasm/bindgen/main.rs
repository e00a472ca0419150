//! Writes a module's JavaScript and its types. It builds in a fraction of the time of the `wasm-bindgen` command.

use anyhow::{Result, bail};
use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let [module, folder] = &arguments[..] else { bail!("usage: bindgen MODULE FOLDER") };
    Bindgen::new()
        .input_path(module)
        .out_name("r266")
        .web(true)?
        .typescript(true)
        .omit_default_module_path(true)
        // Profilers show the names.
        .remove_name_section(std::env::var_os("R266_WEB_NAMES").is_none())
        .remove_producers_section(true)
        .generate(folder)
}
