# A client on Perl's own sockets and JSON, used as Net::MessageBus uses them: no encoding layer, one request at a time.
# It subscribes to type 123, sends some samples, then describes each delivery and sends its payload back.
use strict;
use warnings;
use IO::Socket::INET;
use JSON qw(from_json to_json);

$| = 1;
my $bus = IO::Socket::INET->new("127.0.0.1:$ARGV[0]") or die "connect: $@";
my @deliveries;

sub take_line {
    my $data = from_json(scalar <$bus> // exit);
    return $data if !exists $data->{type};
    push @deliveries, $data->{payload};
    return undef;
}

sub ask {
    no warnings "utf8";
    print {$bus} to_json({ type => $_[0], payload => $_[1] }), "\n";
    my $reply;
    $reply = take_line() until $reply;
    $reply->{status} or die "refused: $reply->{status_message}";
}

sub post { ask(message => { sender => "perl", group => undef, type => $_[0], payload => $_[1] }) }

ask(authenticate => { username => "perl", password => 1234 });
ask(subscribe => { type => 123 });
post(sample => $_) for "caf\x{e9}", "caf\x{e9} \x{2603}", "caf\xc3\xa9", { list => [ 1, "2", undef ] };
print "ready\n";

while (1) {
    take_line() and die "a reply to no request" until @deliveries;
    my $payload = shift(@deliveries)->{payload};
    print ref $payload || sprintf("%vx", $payload), "\n";
    post(echo => $payload);
}
