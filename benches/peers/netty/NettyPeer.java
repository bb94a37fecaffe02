import io.netty.bootstrap.ServerBootstrap;
import io.netty.buffer.ByteBuf;
import io.netty.buffer.Unpooled;
import io.netty.channel.*;
import io.netty.channel.epoll.EpollIoHandler;
import io.netty.channel.epoll.EpollServerSocketChannel;
import io.netty.channel.group.*;
import io.netty.handler.codec.DateFormatter;
import io.netty.handler.codec.LineBasedFrameDecoder;
import io.netty.handler.codec.http.*;
import io.netty.handler.codec.http2.*;
import io.netty.util.*;
import java.util.Date;
import java.util.concurrent.TimeUnit;

/** {@code NettyPeer http1|http2|broadcast PORT}: Netty on native epoll, with one event loop. */
public final class NettyPeer {
    private static final byte[] HELLO = "Hello, World!".getBytes(CharsetUtil.US_ASCII);
    private static final AsciiString LENGTH = AsciiString.cached("" + HELLO.length);
    private static final AsciiString PATH = AsciiString.cached("/plaintext");
    private static AsciiString date;

    public static void main(String[] arguments) throws Exception {
        ResourceLeakDetector.setLevel(ResourceLeakDetector.Level.DISABLED);
        EventLoopGroup loops = new MultiThreadIoEventLoopGroup(1, EpollIoHandler.newFactory());
        Runnable tick = () -> date = new AsciiString(DateFormatter.format(new Date()));
        loops.scheduleAtFixedRate(tick, 0, 1, TimeUnit.SECONDS);
        ChannelGroup group = new DefaultChannelGroup(loops.next());
        ChannelHandler initializer = new ChannelInitializer<Channel>() {
            @Override
            protected void initChannel(Channel channel) {
                ChannelPipeline pipeline = channel.pipeline();
                switch (arguments[0]) {
                    case "http1" -> pipeline.addLast(
                        new HttpResponseEncoder(), new HttpRequestDecoder(), new Http1());
                    case "http2" -> pipeline.addLast(
                        Http2FrameCodecBuilder.forServer().build(), new Http2());
                    case "broadcast" -> pipeline.addLast(
                        new LineBasedFrameDecoder(8192, false, false), new Broadcast(group));
                    default -> throw new IllegalArgumentException(arguments[0]);
                }
            }
        };
        new ServerBootstrap()
            .group(loops)
            .channel(EpollServerSocketChannel.class)
            .option(ChannelOption.SO_BACKLOG, 4096)
            .childOption(ChannelOption.TCP_NODELAY, true)
            .childHandler(initializer)
            .bind("127.0.0.1", Integer.parseInt(arguments[1]))
            .sync();
    }

    /** Flushes once for each batch of reads. */
    private static class Batched extends ChannelInboundHandlerAdapter {
        @Override
        public void channelReadComplete(ChannelHandlerContext ctx) {
            ctx.flush();
        }

        @Override
        public void exceptionCaught(ChannelHandlerContext ctx, Throwable cause) {
            ctx.close();
        }
    }

    private static final class Http1 extends Batched {
        @Override
        public void channelRead(ChannelHandlerContext ctx, Object message) {
            if (message instanceof HttpRequest request) {
                FullHttpResponse response = new DefaultFullHttpResponse(
                    HttpVersion.HTTP_1_1, status(request.uri()), Unpooled.wrappedBuffer(HELLO));
                response.headers()
                    .set(HttpHeaderNames.CONTENT_TYPE, HttpHeaderValues.TEXT_PLAIN)
                    .set(HttpHeaderNames.CONTENT_LENGTH, LENGTH)
                    .set(HttpHeaderNames.DATE, date);
                ctx.write(response, ctx.voidPromise());
            }
            ReferenceCountUtil.release(message);
        }
    }

    private static final class Http2 extends Batched {
        @Override
        public void channelRead(ChannelHandlerContext ctx, Object message) {
            if (message instanceof Http2HeadersFrame request) {
                Http2Headers headers = new DefaultHttp2Headers()
                    .status(status(request.headers().path()).codeAsText())
                    .set(HttpHeaderNames.CONTENT_TYPE, HttpHeaderValues.TEXT_PLAIN)
                    .set(HttpHeaderNames.CONTENT_LENGTH, LENGTH)
                    .set(HttpHeaderNames.DATE, date);
                ByteBuf body = Unpooled.wrappedBuffer(HELLO);
                ctx.write(new DefaultHttp2HeadersFrame(headers).stream(request.stream()));
                ctx.write(new DefaultHttp2DataFrame(body, true).stream(request.stream()));
            }
            ReferenceCountUtil.release(message);
        }
    }

    private static final class Broadcast extends Batched {
        private final ChannelGroup group;

        Broadcast(ChannelGroup group) {
            this.group = group;
        }

        @Override
        public void channelActive(ChannelHandlerContext ctx) {
            group.add(ctx.channel());
            ctx.writeAndFlush(Unpooled.wrappedBuffer(new byte[] {'\n'}));
        }

        @Override
        public void channelRead(ChannelHandlerContext ctx, Object line) {
            group.writeAndFlush(line, ChannelMatchers.all(), true);
        }
    }

    private static HttpResponseStatus status(CharSequence path) {
        return PATH.contentEquals(path) ? HttpResponseStatus.OK : HttpResponseStatus.NOT_FOUND;
    }
}
