// Linking for macOS and Windows on Linux, with neither system's SDK.
import fs from 'node:fs'
import path from 'node:path'
import { installMacLinker } from './cross-toolchain.mjs'
import { TOOLS } from './tools.mjs'

function folderOf(name, files) {
  const dir = path.join(TOOLS, 'linking', name)
  fs.mkdirSync(dir, { recursive: true })
  for (const [file, content] of Object.entries(files)) {
    // A newer file would make cargo build again.
    const target = path.join(dir, file)
    if (!fs.existsSync(target) || fs.readFileSync(target, 'utf8') !== content) fs.writeFileSync(target, content)
  }
  return dir
}

/** Returns rustc's flags. zig compiles the C and lists what libSystem exports, but its linker fails on this crate. */
export async function macLinking(zig) {
  const system = fs.readFileSync(path.join(zig.dir, 'lib', 'libc', 'darwin', 'libSystem.tbd'), 'utf8')
  // libc and libm are libSystem. The libc crate names libiconv too, but nothing calls it.
  const libraries = ['System', 'c', 'm', 'iconv'].map((name) => [`lib${name}.tbd`, system])
  return [
    '-Clinker-flavor=ld64.lld',
    `-Clinker=${await installMacLinker()}`,
    `-Lnative=${folderOf('macos', Object.fromEntries(libraries))}`,
    // The linker strips, and then signs. rustc would strip afterwards, with a tool that Debian's Rust lacks.
    '-Cstrip=none',
    '-Clink-args=-x -S -install_name @rpath/gatehouse.node',
  ]
}

/** Returns rustc's flags and the environment. */
export function windowsLinking() {
  const dir = folderOf('windows', {
    // Without this list, zig exports every symbol.
    'exports.def': 'EXPORTS\nnapi_register_module_v1\n',
    // napi's build script insists on these, though the addon finds Node's functions when it is loaded.
    'libnode.dll': '',
    'libnode.a': '!<arch>\n',
  })
  return {
    // Here `crt-static` means that the unwinder is linked in, and is not one more DLL.
    flags: ['-Ctarget-feature=+crt-static', `-Clink-arg=${path.join(dir, 'exports.def')}`],
    env: { LIBNODE_PATH: dir },
  }
}
