// What each system's loader will ask of a binary, read from the file. For macOS this is all that Linux can check.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import fs from 'node:fs'
import os from 'node:os'
import { describe, it } from 'node:test'
import { glibcNeededBy } from '../../scripts/lib/build-platform.mjs'
import { openDebian } from '../../scripts/lib/debian.mjs'
import { releaseBinary } from '../../scripts/lib/platforms.mjs'
import { ROOT, run } from '../../scripts/lib/run.mjs'
import { toolFolder } from '../../scripts/lib/tools.mjs'
import { compareVersions } from '../../scripts/lib/version.mjs'
import { AD_HOC, codeDirectory, SHA_256 } from './mach-o.mjs'
import { PLATFORMS } from './release.mjs'

const ENTRY = 'napi_register_module_v1'

/** By system: LLVM's name for the format of each processor, and the libraries that every such system has. */
const SYSTEMS = {
  gnu: {
    formats: { x64: 'elf64-x86-64', arm64: 'elf64-littleaarch64' },
    libraries: /^(lib(c|m|dl|pthread)\.so\.\d|ld-linux-[\w-]+\.so\.\d)$/,
  },
  musl: { formats: { x64: 'elf64-x86-64', arm64: 'elf64-littleaarch64' }, libraries: /^libc\.so$/ },
  darwin: {
    formats: { x64: 'Mach-O 64-bit x86-64', arm64: 'Mach-O arm64' },
    libraries: /^\/usr\/lib\/libSystem\.B\.dylib$/,
  },
  windows: {
    formats: { x64: 'COFF-x86-64' },
    libraries: /^(api-ms-win-(crt|core)-[\w-]+|advapi32|bcrypt|bcryptprimitives|kernel32|ntdll|userenv|ws2_32)\.dll$/i,
  },
}

/** Debian 12's, which is also that of Alpine 3.16 and 3.17. */
async function oldMusl(cpu) {
  const [architecture, machine] = { x64: ['amd64', 'x86_64'], arm64: ['arm64', 'aarch64'] }[cpu]
  const root = await toolFolder(`old-musl-${architecture}`, ['musl'], async (dir) =>
    (await openDebian('bookworm', architecture)).unpack(['musl'], dir),
  )
  return `${root}/lib/${machine}-linux-musl/libc.so`
}

for (const platform of PLATFORMS) {
  const [system, cpu, library = system] = platform.split('-')
  const file = releaseBinary(platform)
  const llvm = async (tool, ...args) => (await run(`llvm-${tool}`, [...args, file])).stdout
  const lines = (text) => text.match(/\S.*/g) ?? []

  describe(`the file for ${platform}`, () => {
    it('has the format and processor of its name', async () => {
      assert.equal((await llvm('readobj')).match(/^Format: (.*)/m)[1], SYSTEMS[library].formats[cpu])
    })

    it('exports the function that Node looks for', async () => {
      const exported = await {
        linux: () => llvm('nm', '--dynamic', '--defined-only', '--just-symbol-name'),
        darwin: async () => (await llvm('objdump', '--macho', '--exports-trie')).replaceAll(' _', ' '),
        windows: () => llvm('readobj', '--coff-exports'),
      }[system]()
      assert.ok(exported.split(/\s+/).includes(ENTRY), exported)
    })

    it('needs only libraries that are part of the system', async () => {
      const listed = lines((await llvm('readobj', '--needed-libs')).match(/NeededLibraries \[([^\]]*)/)[1])
      // A macOS library lists its own name too.
      const needed = listed.filter((name) => name !== '@rpath/gatehouse.node')
      assert.notDeepEqual(needed, [])
      assert.deepEqual(
        needed.filter((name) => !SYSTEMS[library].libraries.test(name)),
        [],
      )
    })

    it('names no folder of the machine that built it', () => {
      const bytes = fs.readFileSync(file)
      for (const folder of [ROOT, `${os.homedir()}/.cargo`]) assert.ok(!bytes.includes(folder), folder)
    })

    if (library === 'gnu') {
      it('needs glibc 2.28 at most', async () => {
        assert.ok(compareVersions(await glibcNeededBy(file), '2.28') <= 0)
      })
    }

    if (library === 'musl') {
      it('needs only symbols that musl 1.2.3 has', async () => {
        const { stdout } = await run('llvm-nm', [
          '--dynamic',
          '--defined-only',
          '--just-symbol-name',
          await oldMusl(cpu),
        ])
        const needed = (await llvm('nm', '--dynamic', '--undefined-only')).match(/(?<= U )\S+/g)
        assert.deepEqual(
          needed.filter((name) => !lines(stdout).includes(name)),
          [],
        )
      })
    }

    if (system === 'darwin') {
      it('is a library for macOS 11 and later', async () => {
        const headers = await llvm('objdump', '--macho', '--private-headers')
        assert.match(headers, /\bDYLIB\b/)
        assert.match(headers, /cmd LC_BUILD_VERSION\s+cmdsize \d+\s+platform macos\s+sdk \S+\s+minos 11\.0\n/)
      })

      it('has kept the initializers by which napi registers its classes and functions', async () => {
        const [, size] = (await llvm('objdump', '--section-headers')).match(/__mod_init_func +(\w+)/)
        assert.ok(parseInt(size, 16) / 8 >= 10, size)
      })

      it('takes every symbol that it lacks from libSystem', async () => {
        const imports = lines(await llvm('nm', '-m', '--undefined-only'))
        assert.notDeepEqual(imports, [])
        assert.deepEqual(
          imports.filter((line) => !line.endsWith('(from libSystem)')),
          [],
        )
      })
    }

    if (platform === 'darwin-arm64') {
      it('ends in an ad hoc signature whose hashes match every page before it', async () => {
        const headers = await llvm('objdump', '--macho', '--private-headers')
        const [, start, size] = headers
          .match(/LC_CODE_SIGNATURE\s+cmdsize 16\s+dataoff (\d+)\s+datasize (\d+)/)
          .map(Number)
        const bytes = fs.readFileSync(file)
        const { flags, covered, hashType, pageSize, hashes } = codeDirectory(bytes.subarray(start))
        assert.deepEqual([flags & AD_HOC, hashType, covered, start + size], [AD_HOC, SHA_256, start, bytes.length])
        const signed = bytes.subarray(0, covered)
        const pages = Array.from({ length: Math.ceil(covered / pageSize) }, (_, at) =>
          signed.subarray(at * pageSize, (at + 1) * pageSize),
        )
        assert.deepEqual(
          hashes,
          pages.map((page) => createHash('sha256').update(page).digest('hex')),
        )
      })
    }
  })
}
