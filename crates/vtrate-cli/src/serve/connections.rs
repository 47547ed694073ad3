//! HTTP connections, limited in number, size and time.

use std::cell::Cell;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{JoinHandle, spawn_local};
use tokio::time::Instant;

use super::{Server, routes};

const MAX_CONNECTIONS: usize = 64;
/// Of a request's line and headers.
const MAX_HEAD: usize = 16 * 1024;
/// From one request's head to the next, which covers its body, its response and the idle time.
const PATIENCE: Duration = Duration::from_secs(10);
/// A failure to accept, such as a lack of file descriptors, would come again at once.
const AFTER_FAILURE: Duration = Duration::from_millis(100);

/// The other end of a connection.
pub(super) struct Client {
    pub(super) address: SocketAddr,
    /// The address of this host that it has reached, and so one that its media can reach.
    pub(super) local: SocketAddr,
    pub(super) has_shown_token: Cell<bool>,
    deadline: Cell<Instant>,
}

pub(super) async fn accept<T>(listener: TcpListener, server: &Rc<Server>) -> T {
    let mut open: Vec<(Rc<Client>, JoinHandle<()>)> = Vec::new();
    loop {
        let accepted = listener.accept().await;
        let Ok((local, (stream, address))) = accepted.and_then(|it| Ok((it.0.local_addr()?, it)))
        else {
            tokio::time::sleep(AFTER_FAILURE).await;
            continue;
        };
        open.retain(|(_, task)| !task.is_finished());
        // Making room, and not refusing, keeps strangers who hold connections from locking users out.
        let worth =
            |(client, _): &(Rc<Client>, _)| (client.has_shown_token.get(), client.deadline.get());
        if open.len() == MAX_CONNECTIONS
            && let Some(least) = (0..open.len()).min_by_key(|index| worth(&open[*index]))
        {
            open.remove(least).1.abort();
        }
        let client = Rc::new(Client {
            address,
            local,
            has_shown_token: Cell::new(false),
            deadline: Cell::new(Instant::now() + PATIENCE),
        });
        let task = spawn_local(serve(stream, client.clone(), server.clone()));
        open.push((client, task));
        // Its request is read before a burst of later connections can push it out.
        tokio::task::yield_now().await;
    }
}

async fn serve(stream: TcpStream, client: Rc<Client>, server: Rc<Server>) {
    let _ = stream.set_nodelay(true);
    let service = service_fn(|request| async {
        client.deadline.set(Instant::now() + PATIENCE);
        Ok::<_, Infallible>(*routes::respond(&server, &client, request).await.0)
    });
    // Small clients look for `Location` as it is usually written.
    let connection = http1::Builder::new()
        .title_case_headers(true)
        .header_read_timeout(None)
        .half_close(true)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), service);
    let overdue = async {
        while Instant::now() < client.deadline.get() {
            tokio::time::sleep_until(client.deadline.get()).await;
        }
    };
    tokio::select! {
        biased;
        _ = connection => {}
        () = overdue => {}
    }
}
