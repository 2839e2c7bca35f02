// The system packages that tests and benchmarks need.
import { run, step, succeeds } from './run.mjs'

// Debian installs nginx where a plain user's PATH does not look.
if (process.platform === 'linux') process.env.PATH += ':/usr/sbin'

const onPath = (command) => succeeds('sh', ['-c', `command -v ${command}`])
const gem = (name) => ({ present: () => succeeds('ruby', ['-e', `gem '${name}'`]) })
const deb = (name) => ({ present: () => succeeds('sh', ['-c', `dpkg -s ${name} | grep -q 'ok installed'`]) })

/** By Debian name: how to tell that it is there, and its Homebrew name where that differs. */
const PACKAGES = {
  'build-essential': { present: () => process.platform !== 'linux' || onPath('cc') },
  chromium: {
    present: () =>
      process.env.CHROMIUM_PATH || onPath('chromium || command -v chromium-browser || command -v google-chrome'),
  },
  'firefox-esr': { present: () => process.env.FIREFOX_PATH || onPath('firefox-esr'), brew: 'firefox@esr' },
  'python3-venv': { present: () => succeeds('python3', ['-c', 'import ensurepip, venv']), brew: 'python' },
  'redis-server': { brew: 'redis' },
  postgresql: { present: () => onPath('initdb || ls /usr/lib/postgresql/*/bin/initdb') },
  'php-cli': { present: () => onPath('php'), brew: 'php' },
  'php-laravel-framework': { present: () => succeeds('php', ['-r', 'require "Illuminate/autoload.php";']) },
  'php-sqlite3': { present: () => succeeds('php', ['--ri', 'pdo_sqlite']) },
  'ruby-activerecord': gem('activerecord'),
  'ruby-devise': gem('devise'),
  'ruby-doorkeeper-openid-connect': gem('doorkeeper-openid_connect'),
  'ruby-railties': gem('railties'),
  'ruby-sqlite3': gem('sqlite3'),
  'ruby-webrick': gem('webrick'),
  libedit2: deb('libedit2'),
  libxml2: deb('libxml2'),
  'libz3-4': deb('libz3-4'),
  llvm: { present: () => onPath('llvm-readobj') },
  'qemu-user': { present: () => onPath('qemu-aarch64') },
  wine64: deb('wine64'),
  binutils: { present: () => onPath('readelf') },
  'tinyproxy-bin': { present: () => onPath('tinyproxy'), brew: 'tinyproxy' },
}

let queue = Promise.resolve()

/**
 * Makes sure of some Debian packages, such as `'nginx'`. A missing one is installed when running as root, and
 * otherwise named with the command that gets it.
 */
export function ensureSystemPackages(...names) {
  // apt allows one install at a time.
  const done = queue.then(() => ensure(names))
  queue = done.catch(() => {})
  return done
}

async function ensure(names) {
  const present = await Promise.all(names.map((name) => PACKAGES[name]?.present?.() ?? onPath(name)))
  const missing = names.filter((_name, at) => !present[at])
  if (missing.length === 0) return
  if (process.getuid?.() !== 0 || !(await onPath('apt-get'))) {
    const command =
      process.platform === 'darwin'
        ? `brew install ${missing.map((name) => PACKAGES[name]?.brew ?? name).join(' ')}`
        : `sudo apt-get install ${missing.join(' ')}`
    throw new Error(`Missing: ${missing.join(', ')}. Get it with \`${command}\` (or your system's like) and try again.`)
  }
  await step(`apt-get install ${missing.join(' ')}`, async () => {
    const env = { DEBIAN_FRONTEND: 'noninteractive' }
    // One unreachable source fails the update, while the install may well succeed.
    await succeeds('apt-get', ['update'], { env })
    await run('apt-get', ['install', '-y', '--no-install-recommends', '-o', 'DPkg::Lock::Timeout=120', ...missing], {
      env,
    })
  })
}
