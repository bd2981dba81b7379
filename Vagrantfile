# A guest in which labs run. See docs/install.md.

require "digest"

# HashiCorp's registry of boxes ends with 2026, so nothing is fetched from it unless the user asks.
# Canonical hosts this box itself. It is for VirtualBox on x86-64, and there is none after 22.04.
UBUNTU_BOX = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"
# These came from the registry, and serve whoever still has them.
DEBIAN_BOXES = { "virtualbox" => "bento/debian-12", "libvirt" => "debian/bookworm64" }

# An empty variable counts as one that is not set.
def setting(variable, default = nil)
  ENV.fetch(variable, "").empty? ? default : ENV[variable]
end

def count(variable, default)
  text = setting(variable, default.to_s)
  abort "#{variable} must be a positive whole number, not #{text.inspect}" unless text =~ /\A[1-9]\d*\z/
  text.to_i
end

# Only a new machine needs its box. `vagrant ssh` and `vagrant destroy` must work without it.
def creating?
  state = setting("VAGRANT_DOTFILE_PATH", File.join(__dir__, ".vagrant"))
  ARGV.include?("up") && Dir.glob("machines/*/*/id", base: state).empty?
end

# Vagrant keeps a box under its name and never looks at the source again. So the name of a file or
# a URL is made from what identifies it, and a box that was built anew is imported anew.
def name_for(*identity)
  "roundtable-#{Digest::SHA256.hexdigest(identity.join("\n"))[0, 12]}"
end

# Returns the box's name and where to fetch it from, which is nil for a plain name.
def locate_box(text)
  text = text.delete_prefix('"').delete_suffix('"') # Windows' `set` keeps the quotes.
  if text =~ /\.json\z/i
    abort "ROUNDTABLE_VM_BOX names a catalog; run `vagrant box add #{text}`, then give the box's name"
  end
  return [name_for(text), text] if text =~ %r{\A[a-z][a-z0-9+.-]+://}i

  path = File.expand_path(text.tr("\\", "/"))
  return [name_for(path, File.size(path), File.mtime(path).to_i), path] if File.file?(path)
  return [text, nil] if text =~ %r{\A\w[\w.-]*(/\w[\w.-]*)?\z} && text !~ /\.box\z/i

  abort "ROUNDTABLE_VM_BOX is not a box's name or a URL, and there is no file #{path}" if creating?
  [name_for(path), path]
end

def fetched?(name, provider)
  folder = Vagrant.user_data_path.join("boxes", name.sub("/", "-VAGRANTSLASH-"))
  # From Vagrant 2.4 on, a folder for the architecture may follow the one for the version.
  Dir.glob("*/{,*/}#{provider}/metadata.json", base: folder).any?
end

# Returns what `locate_box` does, or nil if there is no box for the provider.
def box_for(provider)
  return locate_box(setting("ROUNDTABLE_VM_BOX")) if setting("ROUNDTABLE_VM_BOX")

  on_x86 = RbConfig::CONFIG["host_cpu"] !~ /arm|aarch/
  return locate_box(UBUNTU_BOX) if on_x86 && provider == "virtualbox"

  made = File.join(__dir__, "roundtable-#{provider}.box") # By scripts/make-box.
  return locate_box(made) if on_x86 && File.file?(made)

  [DEBIAN_BOXES[provider], nil] if fetched?(DEBIAN_BOXES[provider], provider)
end

# Vagrant would build the image and then fail to find it: hashicorp/vagrant#13342.
def too_old_for_docker?
  return false if Vagrant.version?(">= 2.4.2")

  store = Vagrant::Util::Subprocess.execute("docker", "info", "--format", "{{.DriverStatus}}")
  store.stdout.include?("io.containerd.snapshotter")
end

# Returns why a new machine cannot be made, and what to do, or nil if it can.
def obstacle(provider)
  if provider == "docker"
    <<~TEXT if too_old_for_docker?
      This Docker keeps its images in containerd, which needs Vagrant 2.4.2 or later.
      This Vagrant is #{Vagrant::VERSION}. Install a later one, then run `vagrant up` again.
    TEXT
  elsif !box_for(provider)
    <<~TEXT
      There is no box here for #{provider}, and none to download without HashiCorp's registry.
      Do one of these (see docs/install.md):
        install and start Docker, then: vagrant up --provider docker
        set ROUNDTABLE_VM_BOX to a box's name, file or URL; scripts/make-box builds one for x86-64
    TEXT
  end
end

# An error that Vagrant prints as it is, without a backtrace.
class CannotCreate < Vagrant::Errors::VagrantError
  def initialize(message)
    define_singleton_method(:error_message) { message }
    super()
  end
end

memory = count("ROUNDTABLE_VM_MEMORY", 4096) # MiB
cpus = count("ROUNDTABLE_VM_CPUS", 2)
boxes = DEBIAN_BOXES.keys.to_h { |provider| [provider, box_for(provider)] }
image = setting("ROUNDTABLE_VM_IMAGE", "debian:bookworm")
driver = setting("ROUNDTABLE_VM_DRIVER", "kvm")
abort "ROUNDTABLE_VM_DRIVER must be kvm or qemu, not #{driver.inspect}" unless %w[kvm qemu].include?(driver)

Vagrant.configure("2") do |config|
  # A box that was fetched once must keep working without a network.
  config.vm.box_check_update = false
  config.vm.hostname = "roundtable"

  if creating?
    config.trigger.before :up do |trigger|
      trigger.ruby { |_, machine| obstacle(machine.provider_name.to_s)&.then { |why| raise CannotCreate, why } }
    end
  end

  # A plain `vagrant up` takes the first provider named that is installed. So those with a box are
  # named first, then Docker, and last those that can only say what to do.
  boxes.compact.each_key { |provider| config.vm.provider provider }
  config.vm.provider "docker"

  boxes.each do |provider, (name, url)|
    config.vm.provider provider do |_, override|
      # Vagrant wants a name even for a machine that exists already.
      override.vm.box = name || DEBIAN_BOXES[provider]
      override.vm.box_url = url if url
    end
  end

  config.vm.provider "virtualbox" do |virtualbox|
    virtualbox.memory = memory
    virtualbox.cpus = cpus
  end

  config.vm.provider "libvirt" do |libvirt, override|
    libvirt.memory = memory
    libvirt.cpus = cpus
    libvirt.driver = driver
    if driver == "qemu"
      # Software emulation cannot copy the host's processor, and it boots slowly.
      libvirt.cpu_mode = "custom"
      libvirt.cpu_model = "qemu64"
      override.vm.boot_timeout = 900
    end
    # The default is NFS, which would need a server on the host.
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".venv/", "*.box"]
  end

  config.vm.provider "docker" do |docker|
    # The owner reads as 0 on Windows and in root's checkout; the user must not become root.
    owner = File.stat(__dir__).uid.nonzero? || 1000
    docker.build_dir = File.join(__dir__, "scripts", "guest")
    docker.build_args = ["--build-arg", "BASE=#{image}", "--build-arg", "USER_ID=#{owner}"]
    docker.has_ssh = true
    # A lab makes namespaces and mounts, which Docker forbids by default. --init reaps its orphans.
    docker.create_args = ["--privileged", "--init"]
  end

  config.vm.provision "shell", privileged: false, inline: "sh /vagrant/scripts/provision"
  config.vm.post_up_message = "Next: vagrant ssh, then: roundtable run abilene"
end
