// Debian's packages, of any release and architecture, unpacked into a folder. The system's own lists are left alone.
import fs from 'node:fs'
import path from 'node:path'
import { run, runPersistently } from './run.mjs'
import { TOOLS } from './tools.mjs'

const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg'

/** The mirrors that the system itself uses. */
async function mirrors() {
  const format = ['--no-release-info', '--format', '$(REPO_URI)']
  const { stdout } = await run('apt-get', ['indextargets', ...format]).catch(() => ({ stdout: '' }))
  const find = (ending) => stdout.split('\n').find((address) => address.endsWith(ending))
  const found = { main: find('/debian/'), security: find('/debian-security/') }
  if (found.main && found.security) return found
  throw new Error("This step takes tools from Debian, and apt here has no Debian mirror. Use Rust's container image.")
}

/** Fetches the package lists of a release, such as `'bookworm'`, for this machine or for `architecture`. */
export async function openDebian(release, architecture) {
  const { main, security } = await mirrors()
  const home = path.join(TOOLS, 'apt', [release, architecture].filter(Boolean).join('-'))
  fs.mkdirSync(path.join(home, 'lists', 'partial'), { recursive: true })
  const source = (address, suite) => `deb [signed-by=${KEYRING}] ${address} ${suite} main\n`
  fs.writeFileSync(path.join(home, 'sources.list'), source(main, release) + source(security, `${release}-security`))
  const settings = Object.entries({
    'Dir::Etc::SourceList': path.join(home, 'sources.list'),
    'Dir::Etc::SourceParts': '-',
    'Dir::State::Lists': path.join(home, 'lists'),
    'Dir::State::status': '/dev/null',
    'Dir::Cache': home,
    'Acquire::Languages': 'none',
    ...(architecture && { 'APT::Architecture': architecture, 'APT::Architectures': architecture }),
  }).flatMap(([name, value]) => ['-o', `${name}=${value}`])
  await runPersistently('apt-get', [...settings, '--error-on=any', 'update'])

  return {
    /** For a dependency whose name holds a version. */
    async dependencyOf(name, pattern) {
      const { stdout } = await run('apt-cache', [...settings, 'depends', '--important', name])
      const found = stdout.match(pattern)
      if (!found) throw new Error(`Debian's ${name} no longer depends on a package like ${pattern}.`)
      return found[0]
    },
    /** The package `name` and all that it needs. */
    async withDependencies(name) {
      const { stdout } = await run('apt-get', [...settings, '--simulate', '--no-install-recommends', 'install', name])
      return stdout.match(/(?<=^Inst )\S+/gm)
    },
    /** Unpacks `packages` into `dir`, without their dependencies. */
    async unpack(packages, dir) {
      const downloads = fs.mkdtempSync(path.join(home, 'downloads-'))
      await runPersistently('apt-get', [...settings, 'download', ...packages], { cwd: downloads })
      for (const file of fs.readdirSync(downloads))
        await run('dpkg-deb', ['--extract', path.join(downloads, file), dir])
      fs.rmSync(downloads, { recursive: true })
    },
  }
}
