//! Lists the scenes and presets that `src/builtin.rs` embeds, so that adding one takes only its file.

use std::fmt::Write;
use std::path::Path;

const FOLDERS: [&str; 5] = ["scenes", "assets/pipelines", "assets/robots", "assets/sensors", "assets/worlds"];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for folder in FOLDERS {
        println!("cargo::rerun-if-changed={folder}");
        let mut names = Vec::new();
        for entry in std::fs::read_dir(folder)? {
            names.extend(entry?.file_name().to_str().and_then(|name| name.strip_suffix(".ron")).map(str::to_owned));
        }
        names.sort();
        let mut list = String::new();
        for name in names {
            let file = format!("/{folder}/{name}.ron");
            writeln!(list, "({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), {file:?}))),")?;
        }
        let listing = Path::new(&std::env::var("OUT_DIR")?).join(folder).with_extension("rs");
        listing.parent().map(std::fs::create_dir_all).transpose()?;
        std::fs::write(listing, format!("&[{list}]"))?;
    }
    Ok(())
}
