project('r266', 'c', version: '0.1.0', license: 'MIT OR Apache-2.0', meson_version: '>= 1.0')

# The soname's number. It changes only if programs built against an earlier header would break.
abi = '0'

with_gstreamer = dependency('gstreamer-video-1.0', version: '>= 1.22', required: get_option('gstreamer')).found()
with_gstreamer = with_gstreamer and dependency('gstreamer-rtp-1.0', required: get_option('gstreamer')).found()
cargo_build = find_program('scripts/meson-cargo')
cargo = find_program('cargo')

outputs = ['r266', 'r266.o']
folders = [get_option('bindir'), false]
if with_gstreamer
  outputs += 'libgstr266.so'
  folders += get_option('libdir') / 'gstreamer-1.0'
endif

built = custom_target(
  'cargo',
  output: outputs,
  command: [cargo_build, cargo, get_option('cargo_profile'), '@OUTDIR@', with_gstreamer.to_string()],
  build_always_stale: true,
  console: true,
  install: true,
  install_dir: folders,
)

# What Rust's standard library needs.
cc = meson.get_compiler('c')
system = [dependency('threads'), cc.find_library('m'), cc.find_library('dl')]

library = both_libraries(
  'r266',
  built[1],
  dependencies: system,
  soversion: abi,
  version: abi + '.' + meson.project_version().split('.')[1] + '.' + meson.project_version().split('.')[2],
  install: true,
)
install_headers('include/r266.h')
import('pkgconfig').generate(library, description: 'H.266/VVC encoder, decoder and parser')

executable('roundtrip', 'capi/examples/roundtrip.c', include_directories: 'include', link_with: library, dependencies: system)
