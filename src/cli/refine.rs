//! `fossor refine`.

use super::{Status, say};
use clap::Args;
use fossor_core::StampedPose;
use fossor_core::disk::{self, Guard, Output, Planned, Writer};
use fossor_formats::trajectory;
use fossor_mapping::export::{Export, ExportSettings, write_occupancy};
use fossor_mapping::{Atlas, LinkKind};
use std::path::PathBuf;

#[derive(Args)]
pub(super) struct Refine {
    /// A map.fossor, or the output folder of a run with --save-map
    map: PathBuf,
    /// The edits to apply. Without any, the map's loops are listed
    #[arg(long, value_name = "FILE.ron", requires = "out")]
    edits: Option<PathBuf>,
    /// The folder for the refined map, which may be the one that is read
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn list_loops(atlas: &Atlas) -> std::io::Result<()> {
    say(format_args!("{:>6} {:>6} {:>9} {:>9}", "from", "to", "error_m", "error_deg"))?;
    for link in atlas.links().iter().filter(|link| link.kind != LinkKind::Odometry) {
        let [a, b] = link.keyframes;
        let residual = link.a_from_b.inv_mul(&atlas.relative(link.keyframes));
        let metres = residual.translation.vector.norm();
        let degrees = residual.rotation.angle().to_degrees();
        let kind = format!("{:?}", link.kind).to_lowercase();
        say(format_args!("{a:>6} {b:>6} {metres:>9.3} {degrees:>9.2}  {kind}"))?;
    }
    Ok(())
}

impl Refine {
    pub fn execute(self, guard: &Guard) -> anyhow::Result<Status> {
        let Some(folder) = &self.out else {
            list_loops(&Atlas::load(&self.map, Output::default())?)?;
            return Ok(Status::Done);
        };
        let map = Atlas::file_in(&self.map);
        for input in self.edits.iter().chain([&map]) {
            disk::note(input);
        }
        if disk::is_same_file(&map, &folder.join(Atlas::FILE)) {
            guard.allow_rewriting(&map);
        }
        let mut settings = ExportSettings::default();
        settings.store = true;
        let export = Export::new(settings);
        let planned = Planned::of(&["keyframes.tum", "map.pgm", "map.yaml"]);
        export.plan_files(&planned);
        let output = guard.folder(folder, Writer::Refine, &planned)?;

        let mut atlas = Atlas::load(&self.map, output.clone())?;
        let count = self.edits.as_deref().map(|file| atlas.edit_by(file)).transpose()?.unwrap_or(0);
        export.write(&atlas, &output)?;
        let poses: Vec<_> =
            atlas.keyframes().iter().map(|it| StampedPose::new(it.stamp, it.map_from_keyframe)).collect();
        output.write("keyframes.tum", |out| trajectory::write_tum(out, &atlas.origin().place_path(&poses)))?;
        if let Some(grid) = atlas.floor_plan()? {
            write_occupancy(&output, &grid, atlas.origin())?;
        }
        output.publish()?;
        say(format_args!("edits applied: {count}; the map is in {}", folder.display()))?;
        Ok(Status::Done)
    }
}
