//! A sweep's table and page.

use crate::Result;
use fossor_core::disk::{Guard, Planned, Writer};
use fossor_evaluation::study::{Curves, Study};
use std::path::Path;

pub(crate) fn planned() -> Planned {
    let planned = Planned::of(&["results.html", "results.json", "results.csv"]);
    for name in Curves::names() {
        planned.add(&[&format!("{name}.csv"), &format!("{name}.svg")]);
    }
    planned
}

/// A table without rows is written too, or that of an earlier sweep would pass for this one's.
pub(crate) fn publish(folder: &Path, study: &Study, guard: &Guard) -> Result<()> {
    let output = guard.folder(folder, Writer::Sweep, &planned())?;
    // Users copy shards into one folder, so a table is known by its start, which all of them share.
    let all = Curves::of(study, folder);
    for curves in &all {
        let name = curves.name();
        output.write_varying(&format!("{name}.csv"), "variant,".len(), |out| curves.write_csv(out))?;
        output.write_varying(&format!("{name}.svg"), "<svg".len(), |out| out.write_all(curves.svg().as_bytes()))?;
    }
    output.write_varying("results.html", "<!doctype html>\n<html".len(), |out| study.write_page(out, &all))?;
    output
        .write_varying("results.json", r#"{"version":1,"name":"#.len(), |out| Ok(serde_json::to_writer(out, study)?))?;
    output.write_varying("results.csv", "seed,".len(), |out| study.write_csv(out))?;
    output.publish()
}
