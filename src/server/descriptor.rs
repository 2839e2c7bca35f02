//! Our own copies of Node's sockets. The crate's only `unsafe` is here.

use std::io;
use std::net::{TcpListener, TcpStream};

/// Fails for anything but a connected TCP socket.
pub fn copy_connection(descriptor: i32) -> io::Result<TcpStream> {
    let stream: TcpStream = copy(descriptor)?;
    stream.peer_addr()?;
    stream.set_nonblocking(true)?;
    Ok(stream)
}

/// Fails for anything but a TCP socket.
pub fn copy_listener(descriptor: i32) -> io::Result<TcpListener> {
    let listener: TcpListener = copy(descriptor)?;
    listener.local_addr()?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

#[cfg(unix)]
#[expect(unsafe_code, reason = "a descriptor crosses from JavaScript as a number")]
fn copy<Socket: From<std::os::fd::OwnedFd>>(descriptor: i32) -> io::Result<Socket> {
    if descriptor < 0 {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    // SAFETY: the number is not -1, and it stays open while it is borrowed. It is that of a live handle of the
    // JavaScript thread that makes this call, which alone closes it, and the borrow ends with the `dup` on this line.
    let copied = unsafe { std::os::fd::BorrowedFd::borrow_raw(descriptor) }.try_clone_to_owned()?;
    Ok(copied.into())
}

/// On Windows a socket is tied to the completion port of Node's event loop.
#[cfg(not(unix))]
fn copy<Socket>(_descriptor: i32) -> io::Result<Socket> {
    Err(io::ErrorKind::Unsupported.into())
}
